"""Find a mask in the data, where the user gave none."""

from functools import reduce
from itertools import compress, islice
from typing import NamedTuple

import numpy as np

from .._arguments.checks import is_masker
from .._arguments.settings import Cleaning, MaskOptions
from .._arguments.types import Masker
from .._arguments.warning_log import warn
from .._kernels.compiling import Array
from .._reading.preview import Preview
from .._reading.reader import Reader
from .._reading.runs import Run, Runs
from .._spaces import Space, open_mask

_VOLUMES_FOR_MASK = 32
_LARGEST_BRAIN = 2.6  # litres. Generous masks in MNI space have up to 2.3.


class _VolumeStatistics(NamedTuple):
    """What some volumes show of where the data are."""

    has_data: Array  # what varies and is never NaN; if nothing varies, what is not zero
    mean: Array
    is_raw: bool  # scanner data, unlike maps and z-scores, vary little about a positive mean


def compute_mask(run: Run, runs: Runs, options: MaskOptions, preview: Preview) -> Array:
    """The sites that have data in ``run``; of raw scanner data, only the brain."""
    space = run.sources[0].space
    if _has_own_strategy(options.mask):
        return _mask_by_masker(options.mask, runs, space)

    # Only the first volumes, whose blocks are kept for the fit: the file is still read once.
    volumes = _first_volumes(run, preview)
    statistics = _statistics(volumes)
    if not statistics.is_raw:  # perhaps for a blank volume, or one before the steady state
        steady = _steady(volumes)
        if max(2, len(volumes) / 2) < len(steady) < len(volumes):
            of_steady = _statistics(steady)
            statistics = of_steady if of_steady.is_raw else statistics

    # Tissue maps look raw too, but they come one to a file, and have no noise in the air.
    is_scan = len(run.sources) == 1 or statistics.has_data.mean() > 0.9
    mask = statistics.has_data
    if statistics.is_raw and is_scan and options.atlas is None:
        mask = space.without_air(statistics.mean, mask)
    are_tissue_maps = len(run.sources) > 1 and statistics.is_raw
    if are_tissue_maps and options.atlas is None and not options.grey_matter:
        _warn_if_beyond_brain(mask, space, run.name)
    return mask


def _warn_if_beyond_brain(mask: Array, space: Space, name: str) -> None:
    """Smoothing spreads a trace of each tissue map far into the air."""
    voxels = space.as_volume(mask) if space.kind == "volume" else None
    litres = mask.sum() * abs(np.linalg.det(voxels[1][:3, :3])) / 1e6 if voxels else 0
    if litres > _LARGEST_BRAIN and space.alignment() == "MNI":
        warn(
            f"the mask that was computed from {name} fills {litres:.1f} litres, far more than a "
            'brain, so many parcels will lie outside it. For tissue maps pass mask="gm" (--mask '
            "gm), or else a mask of your own."
        )


def _has_own_strategy(masker: Masker) -> bool:
    if not is_masker(masker):
        return False
    strategy = getattr(masker, "mask_strategy", "background")
    return strategy != "background" or bool(getattr(masker, "mask_args", None))


def _mask_by_masker(masker: Masker, runs: Runs, space: Space) -> Array:
    from sklearn.base import clone

    unfitted = clone(masker).set_params(target_affine=None, target_shape=None)
    means = [space.image(_mean_volume(run, space)) for run in runs.usable]
    return open_mask(unfitted.fit(means).mask_img_, None)[1]


def _mean_volume(run: Run, space: Space) -> Array:
    blocks = Reader(space, np.arange(space.size), Cleaning()).blocks(run)
    volumes = (volume for block in blocks for volume in block)
    total = sum(compress(volumes, run.timeline.is_kept), np.zeros(space.size))
    return np.reshape(total / run.n_kept, space.shape)


def _first_volumes(run: Run, preview: Preview) -> list[Array]:
    """The first kept volumes, on the grid of the first, with NaN for infinity."""
    space = run.sources[0].space
    n_to_read = 1 + np.sort(run.timeline.kept)[:_VOLUMES_FOR_MASK][-1]
    can_keep_blocks = n_to_read <= 2 * _VOLUMES_FOR_MASK
    all_volumes = (
        (source, volume)
        for source in run.sources
        for block in (preview.blocks(source) if can_keep_blocks else source.read())
        for volume in np.moveaxis(block, -1, 0)
    )
    volumes = []
    for source, volume in compress(islice(all_volumes, n_to_read), run.timeline.is_kept):
        volume = space.resampled(volume.astype(np.float32, copy=False), source.space, source.name)
        if np.isinf(volume).any():
            volume = np.where(np.isinf(volume), np.nan, volume)
        volumes.append(volume)
    return volumes


def _with_values(volumes: list[Array]) -> list[Array]:
    return [volume for volume in volumes if not np.isnan(volume).all()]


def _steady(volumes: list[Array]) -> list[Array]:
    """Those whose mean is within a tenth of the usual one."""
    volumes = _with_values(volumes)
    levels = np.array([np.mean(volume, where=~np.isnan(volume)) for volume in volumes])
    usual = np.median(levels) if volumes else 0
    return list(compress(volumes, np.abs(levels - usual) < 0.1 * usual))


def _statistics(volumes: list[Array]) -> _VolumeStatistics:
    lowest = reduce(np.fmin, volumes)
    highest = reduce(np.fmax, volumes)
    mean = np.zeros_like(lowest, float)
    is_complete = np.ones_like(lowest, bool)
    for volume in _with_values(volumes):
        is_number = ~np.isnan(volume)
        mean += np.where(is_number, volume, 0)
        is_complete &= is_number
    mean /= len(volumes)

    varies = highest > lowest
    if is_complete.any():
        varies &= is_complete
    if not varies.any():
        return _VolumeStatistics(np.nan_to_num(highest) != 0, mean, is_raw=False)
    is_bright = varies & (mean >= np.median(mean[varies]))
    is_raw = np.median(mean[is_bright]) > np.median((highest - lowest)[is_bright])
    return _VolumeStatistics(varies, mean, bool(is_raw))
