"""Choose the space that an estimator works in, and its mask."""

from typing import Any

import numpy as np
from sklearn.base import clone

from .._clustering import Clustering, check_choice, check_count
from .._core.graph import NEIGHBORHOODS, Graph
from .._core.kernels import Array
from .._spaces import Space, is_masker, mask_of, open_map
from .cleaning import Cleaning
from .reader import Reader
from .runs import BAD_FILE, Run, Runs

_VOLUMES_FOR_MASK = 32


def find_mask(runs: Runs, given: Any, cleaning: Cleaning, air: bool = False) -> tuple[Space, Array]:
    """The grid is the typical run's, or ``target_affine``'s; a mask on another is resampled.

    With ``air``, a computed mask is not narrowed to the brain.
    """
    image = mask_of(given)
    if image is not None:
        native = (run := runs.typical).sources[0].space
        source, values = open_map(image, native.mesh, "mask")
        home, mask, name = source.space, values != 0, f"the mask ({source.name})"
    else:
        while True:
            run = runs.typical
            try:
                native = home = run.sources[0].space
                mask, name = _compute(run, runs, given, air), f"the mask computed from {run.name}"
                break
            except BAD_FILE as error:
                runs.reject(run, error)
    if cleaning.target_affine is not None:
        grid = home.regrid(cleaning.target_affine, cleaning.target_shape)
        native = native.regrid(getattr(grid, "affine", None), grid.shape)
    mask = native.take(mask, home, name)
    if not mask.any():
        raise ValueError(
            f"{name} is empty on the grid of {run.name}. "
            "Pass a mask that has non-zero values, in the same space as the images."
        )
    return native, mask


def find_features(estimator: Any, runs: Runs, cleaning: Cleaning) -> tuple[Reader, Clustering]:
    """A reader of the estimator's mask, in the masker's column order, and its clustering."""
    check_choice("neighborhood", estimator.neighborhood, NEIGHBORHOODS)
    space, mask = find_mask(runs, estimator.mask, cleaning)
    graph = space.graph(mask, estimator.neighborhood)
    mask, graph = drop_islands(mask, graph, estimator.min_component_size)
    image = space.image(mask.astype(np.uint8))
    clustering = Clustering(graph, None, estimator.method, mask_img=image, random_state=0)
    return Reader(space, np.flatnonzero(mask), cleaning), clustering


def drop_islands(mask: Array, graph: Graph, least: int) -> tuple[Array, Graph]:
    """The mask and its graph without the pieces of fewer than ``least`` features."""
    check_count("min_component_size", least)
    if least == 1:
        return mask, graph
    pieces = graph.pieces()
    kept = pieces.expand(pieces.sizes >= least)
    if not kept.any():
        raise ValueError(
            f"min_component_size={least} drops the whole mask, whose largest piece has "
            f"{pieces.sizes.max()} features. Lower it."
        )
    mask = mask.copy()
    mask[mask] = kept
    return mask, graph.restrict(kept)


def _compute(run: Run, runs: Runs, masker: Any, air: bool) -> Array:
    space = run.sources[0].space
    strategy = getattr(masker, "mask_strategy", "background")
    if is_masker(masker) and (strategy != "background" or getattr(masker, "mask_args", None)):
        fresh = clone(masker).set_params(target_affine=None, target_shape=None)
        means = [space.image(_mean(each, space)) for each in runs.good]
        return open_map(fresh.fit(means).mask_img_, None, "mask")[1] != 0

    # Only the first volumes, whose blocks are kept for the fit: the file is still read once.
    low, high = np.full((2, *space.shape), np.nan, np.float32)
    total, count, complete = np.zeros(space.shape), 0, np.ones(space.shape, bool)
    for source in run.sources[:_VOLUMES_FOR_MASK]:
        for block in source.peek(_VOLUMES_FOR_MASK):
            for volume in np.moveaxis(block, -1, 0):
                volume = space.take(volume.astype(np.float32), source.space, source.name)
                volume[np.isinf(volume)] = np.nan
                low, high = np.fmin(low, volume), np.fmax(high, volume)
                total, count = total + np.nan_to_num(volume), count + 1
                complete &= ~np.isnan(volume) | np.isnan(volume).all()
    varying = (high > low) & (complete | ~complete.any())
    if not varying.any():
        return np.nan_to_num(high) != 0
    mean = total / count
    # Raw scanner data, unlike maps and z-scores, vary little about a positive mean.
    bright = varying & (mean >= np.median(mean[varying]))
    is_raw = np.median(mean[bright]) > np.median((high - low)[bright])
    # So do tissue maps, which come one to a file, but they have no noise in the air.
    is_raw &= len(run.sources) == 1 or varying.mean() > 0.9
    return space.brain(mean, varying) if is_raw and not air else varying


def _mean(run: Run, space: Space) -> Array:
    blocks = Reader(space, np.arange(space.size), Cleaning()).blocks(run)
    total = sum(block.sum(axis=0, dtype=float) for block in blocks)
    return np.reshape(total / run.n_volumes, space.shape)
