"""Which volumes to keep, from every form that a ``sample_mask`` takes."""

from typing import Any

import numpy as np

from .._arguments.warning_log import warn
from .._files.names import check_same_run
from .._files.numbers import read_numbers
from .._kernels.compiling import Array
from .._spaces.opening import is_path


class TooFewVolumes(ValueError):
    """A sound run, of which too little is kept for it to be cleaned."""


def read_sample_mask(
    given: Any, n_volumes: int, name: str, run_of_volume: Array | None
) -> Array | None:
    """The indices of the kept volumes of the file ``name``, or None for all.

    ``given`` is indices, a flag for each volume, a file of either, or one of these for each of
    the runs that the file joins, as ``run_of_volume`` tells them apart.
    """
    if isinstance(given, list | tuple) and given:
        is_nested = not np.isscalar(given[0])
        if len(given) == 1 and (is_nested or is_path(given[0])):
            return read_sample_mask(given[0], n_volumes, name, run_of_volume)
        if is_nested and run_of_volume is not None and len(given) == len(np.unique(run_of_volume)):
            return _of_joined_runs(given, name, run_of_volume)
    if given is None:
        return None

    argument = "sample_mask"
    if is_path(given):
        argument = str(given)
        check_same_run(name, given)
        given = read_numbers(given).to_numpy().ravel()
    indices = _as_indices(given, n_volumes)
    if indices is None:
        raise ValueError(
            f"{argument} does not fit the {n_volumes} volumes of {name}. Pass the indices to keep "
            "(at least one, counted from 0), or a 1 or 0 for each volume."
        )
    if len(np.unique(indices)) < len(indices):
        raise ValueError(
            f"{argument} repeats an index for {name}. List each volume to keep once, or pass a 1 "
            f"or 0 for each of the {n_volumes} volumes."
        )
    return indices


def check_mostly_kept(kept: Array | None, n_volumes: int, name: str) -> None:
    """A long stretch of volumes was surely meant. A few scattered ones may be the outliers."""
    if kept is None or 2 * len(kept) >= n_volumes:
        return
    is_one_stretch = np.ptp(kept) < len(kept)
    if not (is_one_stretch and len(kept) >= 10):
        warn(
            f"sample_mask keeps only {len(kept)} of the {n_volumes} volumes of {name}. It must "
            "mark the volumes to keep; if it marks outliers to drop, invert it."
        )


def _of_joined_runs(
    sample_masks: list[Any] | tuple[Any, ...], name: str, run_of_volume: Array
) -> Array:
    kept = []
    for run, sample_mask in zip(np.unique(run_of_volume), sample_masks, strict=True):
        volumes = np.flatnonzero(run_of_volume == run)
        indices = read_sample_mask(sample_mask, len(volumes), name, None)
        kept.append(volumes if indices is None else volumes[indices])
    return np.sort(np.concatenate(kept))


def _as_indices(given: Any, n_volumes: int) -> Array | None:
    """None unless these are flags, or indices of this run, that keep a volume."""
    try:
        values = np.asarray(given, float)
    except (TypeError, ValueError):
        return None
    are_booleans = np.asarray(given).dtype == bool
    could_be_flags = values.shape == (n_volumes,) and np.isin(values, (0, 1)).all()
    if could_be_flags and (are_booleans or n_volumes > 2):  # [0, 1] is both of two volumes
        values = np.flatnonzero(values)
    elif are_booleans:
        return None
    if values.ndim != 1 or not values.size or not np.isin(values, np.arange(n_volumes)).all():
        return None
    return values.astype(int)
