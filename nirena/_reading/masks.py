"""Choose the space that an estimator works in, and its mask."""

from functools import reduce
from itertools import compress, islice
from typing import NamedTuple

import numpy as np

from .._arguments.checks import check_count, is_masker
from .._arguments.settings import Cleaning, MaskOptions
from .._arguments.types import Masker
from .._core.graph import Graph
from .._core.kernels import Array
from .._spaces import Space, mask_of, open_mask
from .own_masks import attach, listed_masks, majority
from .preview import Preview
from .reader import Reader
from .runs import BAD_FILE, Run, Runs

_VOLUMES_FOR_MASK = 32


def find_mask(
    runs: Runs, domain: MaskOptions, cleaning: Cleaning, preview: Preview
) -> tuple[Space, Array]:
    """The grid is the typical run's, or ``target_affine``'s; a mask on another is resampled."""
    if masks := listed_masks(domain.mask, runs):
        attach(masks, runs)
    elif domain.mask is None or mask_of(domain.mask) is None:
        masks = [run.mask for run in runs.good if run.mask]
    if masks:
        native = home = (run := runs.typical).sources[0].space
        mask, name = majority(masks, home), "what most of the runs' masks cover"
    elif (image := mask_of(domain.mask)) is not None:
        native = (run := runs.typical).sources[0].space
        source, mask = open_mask(image, native.mesh)
        home, name = source.space, f"the mask ({source.name})"
    else:
        while True:
            run = runs.typical
            try:
                native = home = run.sources[0].space
                mask, name = (
                    _compute(run, runs, domain, preview),
                    f"the mask computed from {run.name}",
                )
                preview.resume(runs)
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


def _compute(run: Run, runs: Runs, domain: MaskOptions, preview: Preview) -> Array:
    space = run.sources[0].space
    masker: Masker = domain.mask
    strategy = getattr(masker, "mask_strategy", "background")
    if is_masker(masker) and (strategy != "background" or getattr(masker, "mask_args", None)):
        from sklearn.base import clone

        fresh = clone(masker).set_params(target_affine=None, target_shape=None)
        means = [space.image(_mean(each, space)) for each in runs.good]
        return open_mask(fresh.fit(means).mask_img_, None)[1]

    # Only the first volumes, whose blocks are kept for the fit: the file is still read once.
    volumes = _first_volumes(run, preview)
    look = _Look.at(volumes)
    if not look.is_raw:  # perhaps only because of a blank volume, or one before the steady state
        levels = np.array([np.mean(each, where=~np.isnan(each)) for each in volumes if _seen(each)])
        usual = np.median(levels) if len(levels) else 0
        steady = list(compress(filter(_seen, volumes), np.abs(levels - usual) < 0.1 * usual))
        if (
            len(volumes) > len(steady) > max(2, len(volumes) / 2)
            and (again := _Look.at(steady)).is_raw
        ):
            look = again
    # Tissue maps look raw too, but they come one to a file, and have no noise in the air.
    is_raw = look.is_raw and (len(run.sources) == 1 or look.mask.mean() > 0.9)
    return space.brain(look.mean, look.mask) if is_raw and domain.atlas is None else look.mask


def _seen(volume: Array) -> bool:
    return not np.isnan(volume).all()


def _first_volumes(run: Run, preview: Preview) -> list[Array]:
    """Of those that are kept, with NaN for infinity."""
    space, wanted = run.sources[0].space, np.sort(run.timeline.kept)[:_VOLUMES_FOR_MASK]
    read = preview.blocks if wanted[-1] < 2 * _VOLUMES_FOR_MASK else lambda source: source.read()
    pairs = (
        (source, volume)
        for source in run.sources
        for block in read(source)
        for volume in np.moveaxis(block, -1, 0)
    )
    volumes = []
    for source, volume in compress(islice(pairs, wanted[-1] + 1), run.timeline.is_kept):
        volume = space.take(volume.astype(np.float32, copy=False), source.space, source.name)
        volumes.append(
            np.where(np.isinf(volume), np.nan, volume) if np.isinf(volume).any() else volume
        )
    return volumes


class _Look(NamedTuple):
    """What some volumes show of where the data are."""

    mask: Array  # what varies and is never NaN; if nothing varies, what is not zero
    mean: Array
    is_raw: bool  # scanner data, unlike maps and z-scores, vary little about a positive mean

    @staticmethod
    def at(volumes: list[Array]) -> "_Look":
        low, high = reduce(np.fmin, volumes), reduce(np.fmax, volumes)
        mean, complete = np.zeros_like(low, float), np.ones_like(low, bool)
        for volume in filter(_seen, volumes):
            mean += np.where(valid := ~np.isnan(volume), volume, 0)
            complete &= valid
        mean /= len(volumes)
        varying = (high > low) & (complete | ~complete.any())
        if not varying.any():
            return _Look(np.nan_to_num(high) != 0, mean, False)
        bright = varying & (mean >= np.median(mean[varying]))
        return _Look(varying, mean, bool(np.median(mean[bright]) > np.median((high - low)[bright])))


def _mean(run: Run, space: Space) -> Array:
    blocks = Reader(space, np.arange(space.size), Cleaning()).blocks(run)
    volumes = compress((volume for block in blocks for volume in block), run.timeline.is_kept)
    return np.reshape(sum(volumes, np.zeros(space.size)) / run.n_kept, space.shape)
