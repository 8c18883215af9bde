"""What the confounds of maps explained in the training samples, taken out of new maps."""

import numpy as np

from ..._arguments.settings import Params
from ..._arguments.warning_log import warn
from ..._kernels.compiling import Array
from .._inputs.samples import Samples
from .scaling import Scaler


def learned_confounds(samples: Samples, scalers: list[Scaler], mask_order: Array) -> Params | None:
    """The mean of the splits' regressions, as plain data for a pickle."""
    if samples.confounds is None:
        return None
    slopes = np.mean([scaler.slopes for scaler in scalers], axis=0)
    offset = np.mean([scaler.confound_means @ scaler.slopes for scaler in scalers], axis=0)
    return {
        "names": list(samples.confounds.columns),
        "means": np.mean([scaler.confound_means for scaler in scalers], axis=0),
        "slopes": slopes[:, mask_order],
        "offset": offset[mask_order],
    }


def is_another_series(learned: Params, samples: Samples) -> bool:
    """Whether the images are a run with confounds of its own, which is then cleaned by itself."""
    file = samples.files.usable[0]
    if samples.confounds is None or samples.confounds.shape[1] == len(learned["names"]):
        return False
    is_series = file.sources[0].n_volumes > 1 and bool(file.known_t_r)
    if is_series:
        warn(f"{file.name} has other confounds than the fit had, so it is cleaned by itself.")
    return is_series


def remove_confounds(learned: Params, samples: Samples, X: Array) -> None:
    """From X, in place."""
    names = learned["names"]
    table = samples.confounds
    if table is None:
        return

    are_named = all(isinstance(name, str) for name in [*names, *table.columns])
    if table.shape[1] != len(names) or (are_named and set(table.columns) != set(names)):
        raise ValueError(
            f"confounds has the columns {list(table.columns)}, and the fit had {names}. Pass the "
            "same ones."
        )
    if are_named and table.columns.is_unique:
        table = table[names]
    for sample, confounds in zip(X, np.where(table.isna(), learned["means"], table), strict=True):
        sample -= confounds @ learned["slopes"] - learned["offset"]


def warn_of_gaps(samples: Samples) -> None:
    n_gaps = 0 if samples.confounds is None else samples.confounds.isna().sum().sum()
    if n_gaps:
        warn(f"{n_gaps} missing values in confounds take their column's mean in the fit.")


def check_as_fitted(had_confounds: bool | None, samples: Samples) -> None:
    """``had_confounds`` is None for the pickle of an earlier release."""
    if had_confounds and not samples.has_confounds():
        warn("this decoder was fitted with confounds, and none are removed now. Pass confounds.")
    if had_confounds is False and samples.has_confounds():
        warn(
            "this decoder was fitted without confounds. These are removed within the images that "
            "are passed, so each prediction depends on the others. Leave them out."
        )
