"""The head motion that SPM, FSL and HCP write, and which tables are fMRIPrep's."""

from dataclasses import replace
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._files.numbers import NumberTable
from .._kernels.compiling import Array

_SHIFTS = "trans_x", "trans_y", "trans_z"  # in millimetres
_TURNS = "rot_x", "rot_y", "rot_z"
_CHANGES = tuple(f"{name}_derivative1" for name in _SHIFTS + _TURNS)
_HEAD_RADIUS = 50  # millimetres, as in Power et al. (2012) and in fMRIPrep
_ONLY_FMRIPREP = "?_comp_cor_*", "?CompCor0*", "trans_x_derivative1_power2", "std_dvars"


class _Format(NamedTuple):
    """A file with no header."""

    columns: tuple[str, ...]
    radians: float  # in its unit of rotation


_FORMATS = {
    "rp_*.txt": _Format(_SHIFTS + _TURNS, 1),  # SPM
    "*.par": _Format(_TURNS + _SHIFTS, 1),  # FSL's MCFLIRT
    "*movement_regressors.txt": _Format(_SHIFTS + _TURNS + _CHANGES, np.pi / 180),  # HCP
}


def read_confounds_file(path: Path) -> NumberTable:
    """Any table. The columns of a motion file get fMRIPrep's names, and keep their units."""
    table = NumberTable.read(path)
    format_ = _format_of(table)
    has_header = not table.names[0].isdigit()
    if format_ is None or has_header:
        return table
    names = [format_.columns[int(name)] if name else "" for name in table.names]
    return replace(table, names=names)


def displacement_in(table: NumberTable) -> Array | None:
    """Framewise, in millimetres, with NaN for the first volume. None if it cannot be known."""
    format_ = _format_of(table)
    try:
        if format_ is None:
            return np.asarray(table.select(["framewise_displacement"]).iloc[:, 0])
        changes = table.select(_SHIFTS + _TURNS).diff().abs().to_numpy()
    except ValueError:
        return None
    arcs = _HEAD_RADIUS * format_.radians * changes[:, 3:]
    return np.asarray(changes[:, :3].sum(axis=1) + arcs.sum(axis=1))


def is_motion_file(table: NumberTable) -> bool:
    return _format_of(table) is not None


def is_fmripreps(table: NumberTable) -> bool:
    """Such a table is a menu of hundreds of columns, and not a model."""
    has_its_name = "desc-confounds_" in Path(table.path).name
    return has_its_name or any(map(table.matching, _ONLY_FMRIPREP))


def _format_of(table: NumberTable) -> _Format | None:
    name = Path(table.path).name.lower()
    n_columns = sum(map(bool, table.names))
    for pattern, format_ in _FORMATS.items():
        if fnmatch(name, pattern) and n_columns in (6, len(format_.columns)):
            return format_
    return None
