"""nilearn's denoising strategies, on a table that we have read. The tests hold both equal.

nilearn's own function takes an image, looks for its table again, and reads only plain TSV.
"""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._arguments.checks import check_amount, check_choice
from .._arguments.sentences import Steps
from .._arguments.settings import Params
from .._arguments.warning_log import warn
from .._files.numbers import NumberTable
from .._files.tables import read_json
from .._kernels.compiling import Array
from .strategy_words import describe_scrubbing, describe_strategy

_SHARED: Params = {"motion": "full", "global_signal": None, "demean": True}
_DEFAULTS: dict[str, Params] = {
    "simple": {**_SHARED, "wm_csf": "basic"},
    "scrubbing": {
        **_SHARED,
        "wm_csf": "full",
        "scrub": 5,
        "fd_threshold": 0.5,
        "std_dvars_threshold": 1.5,
    },
    "compcor": {**_SHARED, "compcor": "anat_combined", "n_compcor": "all"},
}
SIGNALS = {
    "motion": ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z"),
    "wm_csf": ("csf", "white_matter"),
    "global_signal": ("global_signal",),
}
EXPANSIONS = {
    "basic": ("",),
    "power2": ("", "_power2"),
    "derivatives": ("", "_derivative1"),
    "full": ("", "_derivative1", "_power2", "_derivative1_power2"),
}
# Each family of components is the start of its columns' names, and the tissue that it came from.
# Older versions of fMRIPrep name all anatomical ones with "a", and newer ones with "w" and "c".
_TEMPORAL = [("t", None)]
_COMBINED = [("a", "combined")]
_SEPARATED = [("a", "WM"), ("a", "CSF"), ("w", None), ("c", None)]
_COMPCOR: dict[str, list] = {
    "anat_combined": _COMBINED,
    "anat_separated": _SEPARATED,
    "temporal": _TEMPORAL,
    "temporal_anat_combined": _TEMPORAL + _COMBINED,
    "temporal_anat_separated": _TEMPORAL + _SEPARATED,
}


class Denoising(NamedTuple):
    """What a strategy chose for one run."""

    confounds: pd.DataFrame
    is_kept: Array  # a flag for each volume
    censoring: Steps  # apart from the volumes before the steady state
    regression: Steps


def strategy_of(denoise: str | Mapping[str, str | float] | None) -> Params:
    """The checked arguments of a strategy, as far as they were given. Empty for no denoising."""
    if denoise is None:
        return {}
    options: Params = {"denoise_strategy": denoise}
    if isinstance(denoise, Mapping):
        options = dict(denoise)
    name = options.get("denoise_strategy", "")
    check_choice("denoise", options.get("denoise_strategy"), _DEFAULTS)

    unused = sorted(options.keys() - _DEFAULTS[name].keys() - {"denoise_strategy"})
    if unused:
        warn(
            f"denoise={name!r} ignores {', '.join(unused)}. It takes {', '.join(_DEFAULTS[name])}."
        )

    complete = with_defaults(options)
    for signal in SIGNALS:
        if complete.get(signal) is not None:
            check_choice(f"{signal}, in denoise,", complete[signal], EXPANSIONS)
    if name == "compcor":
        check_choice("compcor, in denoise,", complete["compcor"], _COMPCOR)
        if complete["n_compcor"] != "all":
            check_amount("n_compcor, unless 'all',", complete["n_compcor"])
    if name == "scrubbing":
        for limit in "scrub", "fd_threshold", "std_dvars_threshold":
            if complete[limit] != np.inf:
                check_amount(limit, complete[limit])
    return options


def with_defaults(strategy: Params) -> Params:
    """Every option that the strategy has."""
    defaults = _DEFAULTS[strategy["denoise_strategy"]]
    given = {key: strategy[key] for key in defaults if strategy.get(key) is not None}
    return defaults | given


def apply_strategy(table: NumberTable, strategy: Params) -> Denoising:
    if not table.rows:
        raise ValueError(f"{table.path} has a header and no rows. Copy it again.")
    options = with_defaults(strategy)
    names = _confound_names(table, options)
    measures = ["framewise_displacement", "std_dvars"] if "scrub" in options else []
    missing = [name for name in [*names, *measures] if not table.matching(name)]
    if missing:
        raise ValueError(
            f"{table.path} does not serve denoise={strategy['denoise_strategy']!r}, as it lacks "
            f"{', '.join(missing[:8])}. Choose another strategy, or columns with "
            "--confound-columns."
        )

    is_kept = is_steady(table)
    censoring: Steps = ()
    if measures:
        values = table.select(measures).set_axis(measures, axis=1)
        is_kept &= _is_still(values, options)
        censoring = describe_scrubbing(options, _measured(values, table))

    confounds = table.select(sorted(names))
    if len(confounds) > 1:  # a derivative has no first value
        first, second = confounds.to_numpy()[:2]
        confounds.iloc[0] = np.where(np.isnan(first), second, first)
    if options["demean"] and is_kept.any():
        confounds -= confounds[is_kept].mean()
    present = confounds.dropna(axis=1, how="all").columns.str.lower()
    return Denoising(confounds, is_kept, censoring, regression_steps(strategy, present))


def regression_steps(strategy: Params, present: Collection[str]) -> Steps:
    """For a table in which the columns ``present`` have values."""
    options = with_defaults(strategy)
    return describe_strategy(strategy["denoise_strategy"], options, _signals(options), present)


def is_steady(table: NumberTable) -> Array:
    """False for the volumes that fMRIPrep flagged as before the steady state."""
    flags = table.select(["*non_steady_state*"]).to_numpy()
    return np.asarray(np.nansum(flags, axis=1) == 0)


def _confound_names(table: NumberTable, options: Params) -> list[str]:
    names = [name for name in table.names if "cosine" in name.lower()]
    names += [name for columns in _signals(options).values() for name in columns]
    if "compcor" in options:
        names += _compcor_names(Path(table.path).with_suffix(".json"), options)
    return names


def _signals(options: Params) -> dict[str, list[str]]:
    """The columns of each kind of signal that is asked for."""
    return {
        kind: [signal + ending for signal in signals for ending in EXPANSIONS[options[kind]]]
        for kind, signals in SIGNALS.items()
        if options.get(kind)
    }


def _measured(measures: pd.DataFrame, table: NumberTable) -> list[str]:
    """Those that have values. Warns of volumes that scrubbing cannot judge."""
    n_gaps = measures.iloc[1:].isna().sum()  # the first volume has none to be compared with
    for name, count in n_gaps[n_gaps > 0].items():
        amount = "no value" if count == len(measures) - 1 else f"{count} missing values"
        warn(
            f"{table.path} has {amount} for {name}, so scrubbing cannot censor those volumes by "
            "it. Check the table, or leave the run out."
        )
    return list(measures.dropna(axis=1, how="all"))


def _compcor_names(sidecar: Path, options: Params) -> list[str]:
    components = read_json(sidecar)
    count = None if options["n_compcor"] == "all" else int(options["n_compcor"])
    names = []
    for letter, tissue in _COMPCOR[options["compcor"]]:
        family = [name for name in components if re.fullmatch(rf"{letter}_comp_cor_\d+", name)]
        family.sort(key=lambda name: int(name.rpartition("_")[2]))
        if tissue:
            family = [name for name in family if _tissue_of(components[name]) == tissue]
        names += family[:count]
    if not names:
        raise ValueError(
            f"{sidecar} lists no component for compcor={options['compcor']!r}, so it does not "
            "serve denoise='compcor'. Choose another strategy."
        )
    return names


def _tissue_of(component: object) -> str | None:
    return component.get("Mask") if isinstance(component, dict) else None


def _is_still(measures: pd.DataFrame, options: Params) -> Array:
    """False where the head moved, and in stretches of under ``scrub`` volumes between such."""
    limits = options["fd_threshold"], options["std_dvars_threshold"]
    is_still: Array = ~(measures.to_numpy() > limits).any(axis=1)
    if is_still.all():
        return is_still
    stretches = np.cumsum(~is_still)
    lengths = np.bincount(stretches, weights=is_still)
    return np.asarray(is_still & (lengths[stretches] >= options["scrub"]))
