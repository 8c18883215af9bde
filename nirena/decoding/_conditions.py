"""Choosing the volumes of some conditions, which is not the same as censoring the others.

Censored volumes go before cleaning. Conditions are chosen after it: a trend or a filter that is
fitted to two blocks alone takes their difference with it.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._arguments.warning_log import warn
from .._core.kernels import Array
from ._samples import Samples


def choose(conditions: ArrayLike | None, y: ArrayLike, samples: Samples | None) -> Array | slice:
    """The rows to use, of the kept volumes. ``y`` has a target for each of those."""
    if conditions is None:
        return slice(None)
    targets = np.ravel(y)
    if samples and len(targets) != len(samples):
        raise ValueError(
            f"y has {len(targets)} entries, but there are {len(samples)} volumes. With "
            "conditions, pass a target for each volume, also for those of other conditions."
        )
    wanted = np.ravel(list(conditions) if isinstance(conditions, set) else conditions)
    if len(wanted) > 2 and set(wanted.tolist()) <= {0, 1}:
        flags = np.asarray(samples.kept_of(wanted) if samples else wanted)
        if len(flags) != len(targets) or not flags.any():
            raise ValueError(
                f"conditions has {len(wanted)} flags, {flags.sum()} of them true, for "
                f"{len(targets)} volumes. Pass one for each, or list the values of y to use."
            )
        return np.flatnonzero(flags)

    known = pd.unique(targets).tolist()
    absent = [condition for condition in wanted.tolist() if condition not in known]
    if absent or not len(wanted):
        raise ValueError(
            f"conditions must list values of y, and y lacks {absent[:10]}. It has "
            f"{', '.join(map(repr, known[:20]))}."
        )
    return np.flatnonzero(pd.Series(targets).isin(wanted))


def check_censoring(samples: Samples, y: ArrayLike) -> None:
    """Warn if ``sample_mask`` is used to choose conditions from runs that are then cleaned."""
    kept = samples.kept_volumes()
    if samples.are_cleaned and len(kept) < samples.n_volumes and _chooses(samples, np.ravel(y)):
        warn(
            "sample_mask seems to choose conditions, but it censors: the other volumes are gone "
            "before the runs are cleaned, which can remove the effect itself. Pass the targets "
            "of all volumes, and conditions=[...] to choose among them."
        )


def check_known_classes(y: Array, classes: Array) -> None:
    unknown = [target for target in pd.unique(np.ravel(y)).tolist() if target not in list(classes)]
    if unknown:
        warn(
            f"y has the classes {unknown[:10]}, which the decoder never learned. Pass "
            f"conditions={classes.tolist()} to score it on its own."
        )


def check_contrast_within_runs(samples: Samples, y: ArrayLike, centred: bool) -> None:
    """Warn if centring each run takes the targets' effect with it."""
    if not centred or np.size(y) != len(samples):
        return
    runs = samples.file_numbers() if samples.runs is None else samples.runs
    n_targets = pd.Series(np.ravel(y)).groupby(runs).nunique(dropna=False)
    if len(n_targets) > 1 and np.mean(n_targets == 1) >= 0.5:
        warn(
            f"{np.sum(n_targets == 1)} of the {len(n_targets)} runs hold a single value of y, and "
            "each run is centred by itself, which removes what tells them apart. Pass the runs "
            "as groups in place of runs, and do not detrend or high-pass."
        )


def _chooses(samples: Samples, targets: Array) -> bool:
    kept = np.sort(samples.kept_volumes())
    if len(targets) == samples.n_volumes:
        # A condition is gone, and those that stay are nearly whole.
        is_kept = pd.Series(np.isin(np.arange(len(targets)), kept))
        by_target = is_kept.groupby(targets, dropna=False)
        is_gone = (by_target.sum() == 0) & (by_target.size() >= 0.05 * len(targets))
        if is_gone.any():
            return True
    elif len(targets) == len(kept):
        # Each block of targets begins after a gap.
        changes = targets[1:] != targets[:-1]
        gaps = np.diff(kept) > 1
        if 3 <= changes.sum() < len(kept) / 2 and gaps[changes].mean() >= 0.9:
            return True
    return 2 * len(kept) < samples.n_volumes
