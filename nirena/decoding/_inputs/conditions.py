"""Choosing the volumes of some conditions, which is not the same as censoring the others.

Censored volumes go before cleaning. Conditions are chosen after it: a trend or a filter that is
fitted to two blocks alone takes their difference with it.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._arguments.warning_log import warn
from ..._kernels.compiling import Array
from .samples import Samples


def rows_of_conditions(
    conditions: ArrayLike | None, y: ArrayLike, samples: Samples | None, needs_all: bool = True
) -> Array | slice:
    """The rows to use, among the kept volumes. ``y`` has a target for each of those."""
    if conditions is None:
        return slice(None)

    targets = np.ravel(y)
    if samples and len(targets) != len(samples):
        raise ValueError(
            f"y has {len(targets)} entries, but there are {len(samples)} volumes. With "
            "conditions, pass a target for each volume, also for those of other conditions."
        )

    if isinstance(conditions, set):
        conditions = list(conditions)
    entries = np.ravel(conditions)
    is_given = ~pd.isna(entries)
    are_flags = len(entries) > 2 and set(entries[is_given].tolist()) <= {0, 1}
    if are_flags:
        return _flagged_rows(np.where(is_given, entries, 0).astype(bool), len(targets), samples)
    return _rows_with_values(entries[is_given], targets, needs_all)


def _flagged_rows(flags: Array, n_targets: int, samples: Samples | None) -> Array:
    kept_flags = np.asarray(samples.drop_censored(flags) if samples else flags)
    if len(kept_flags) != n_targets or not kept_flags.any():
        raise ValueError(
            f"conditions has {len(flags)} flags, {kept_flags.sum()} of them true, for "
            f"{n_targets} volumes. Pass one for each, or list the values of y to use."
        )
    return np.flatnonzero(kept_flags)


def _rows_with_values(conditions: Array, targets: Array, needs_all: bool) -> Array:
    present = pd.Series(targets).dropna().unique().tolist()
    wanted = conditions.tolist()
    absent = [condition for condition in wanted if condition not in present]
    if len(absent) == len(wanted) or (absent and needs_all):
        raise ValueError(
            f"conditions must list values of y, and y lacks {absent[:10]}. It has "
            f"{', '.join(map(repr, present[:20]))}."
        )

    spellings = set(map(_plainly, wanted))
    near = [label for label in present if label not in wanted and _plainly(label) in spellings]
    if near:
        warn(
            f"y has {', '.join(map(repr, near))}, which differ from the conditions only in case or "
            "spaces, and are left out. If they are the same, correct them in y."
        )
    return np.flatnonzero(pd.Series(targets).isin(conditions))


def _plainly(label: object) -> str:
    return str(label).strip().casefold()


def chosen_targets(y: ArrayLike, rows: Array | slice) -> ArrayLike:
    """Without the missing values of other volumes, numbers are numbers again."""
    if isinstance(rows, slice):  # all of them
        return y
    chosen = np.asarray(y)[rows]
    is_text = chosen.dtype != object or any(isinstance(label, str) for label in chosen.flat)
    return chosen if is_text else np.array(chosen.tolist())


def check_censoring(samples: Samples, y: ArrayLike) -> None:
    """Warn if ``sample_mask`` is used to choose conditions from runs that are then cleaned."""
    is_censored = len(samples.kept_volumes()) < samples.n_volumes
    if samples.are_cleaned and is_censored and _censoring_chooses_conditions(samples, np.ravel(y)):
        warn(
            "sample_mask seems to choose conditions, but it censors: the other volumes are gone "
            "before the runs are cleaned, which can remove the effect itself. Pass the targets "
            "of all volumes, and conditions=[...] to choose among them."
        )


def check_known_classes(y: Array, classes: Array) -> None:
    """Warn if y has classes that the decoder was not fitted on."""
    unknown = [target for target in pd.unique(np.ravel(y)).tolist() if target not in list(classes)]
    if unknown:
        warn(
            f"y has the classes {unknown[:10]}, which the decoder never learned. Pass "
            f"conditions={classes.tolist()} to score it on its own."
        )


def check_contrast_within_runs(samples: Samples, y: ArrayLike, is_centred: bool) -> None:
    """Warn if centring each run takes the targets' effect with it."""
    if not is_centred or np.size(y) != len(samples):
        return

    runs = samples.file_numbers() if samples.runs is None else samples.runs
    n_values_by_run = pd.Series(np.ravel(y)).groupby(runs).nunique(dropna=False)
    is_constant = n_values_by_run == 1
    if len(is_constant) > 1 and np.mean(is_constant) >= 0.5:
        warn(
            f"{np.sum(is_constant)} of the {len(is_constant)} runs hold a single value of y, and "
            "each run is centred by itself, which removes what tells them apart. Pass the runs "
            "as groups in place of runs, and do not detrend or high-pass."
        )


def _censoring_chooses_conditions(samples: Samples, targets: Array) -> bool:
    """Whether the censored volumes look like whole conditions, and not like bad volumes."""
    kept = np.sort(samples.kept_volumes())
    if 2 * len(kept) < samples.n_volumes:
        return True
    if len(targets) == samples.n_volumes:
        return _loses_a_condition(targets, kept)
    if len(targets) == len(kept):
        return _blocks_follow_gaps(targets, kept)
    return False


def _loses_a_condition(targets: Array, kept: Array) -> bool:
    """Whether a condition with a twentieth of the volumes or more has none of them kept."""
    is_kept = pd.Series(np.isin(np.arange(len(targets)), kept))
    by_condition = is_kept.groupby(targets, dropna=False)
    is_gone = by_condition.sum() == 0
    is_common = by_condition.size() >= 0.05 * len(targets)
    return bool((is_gone & is_common).any())


def _blocks_follow_gaps(kept_targets: Array, kept: Array) -> bool:
    """Whether the targets come in blocks, nearly all of which begin after censored volumes."""
    starts_block = kept_targets[1:] != kept_targets[:-1]
    follows_gap = np.diff(kept) > 1
    has_blocks = 3 <= starts_block.sum() < len(kept) / 2
    return bool(has_blocks and follows_gap[starts_block].mean() >= 0.9)


def files_are_classes(y: ArrayLike, samples: Samples) -> bool:
    """Whether most files hold one target, as those of patients and of controls do, and no run."""
    targets = np.ravel(samples.drop_censored(y))
    if len(targets) != len(samples):
        return False
    n_values = pd.Series(targets).groupby(samples.file_numbers()).nunique(dropna=False)
    return bool((n_values == 1).mean() >= 0.5)
