"""A run that brings its own mask, confounds and repetition time, as those of a study do."""

import os
from dataclasses import dataclass, field
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._arguments.sentences import Steps
from .._arguments.settings import Params
from .._arguments.warning_log import collect_warnings, warn
from .._cleaning.confounds import describe_columns, describe_table
from .._cleaning.motion_files import displacement_in, is_motion_file, read_confounds_file
from .._cleaning.strategies import apply_strategy, is_steady
from .._cleaning.strategy_words import UNSTEADY
from .._files.names import is_present
from .._files.space_names import space_name_of
from .._kernels.compiling import Array
from .entities import name_of, without_space


class OwnConfounds(NamedTuple):
    """All that is wanted of a run's table, from one reading of it."""

    tables: list[pd.DataFrame]  # to regress out
    is_kept: Array | None = None  # a flag for each volume
    is_steady: Array | None = None
    displacement: Array | None = None  # framewise, in millimetres
    censoring: Steps = ()
    regression: Steps = ()


@dataclass(frozen=True)
class RunFiles:
    """Paths only: the files need not exist until the run is opened."""

    img: Path | tuple[Path, ...]  # one file, the hemispheres, or a file for each volume
    entities: dict[str, str]
    mask: Path | None
    confounds: Path | None
    t_r: float | None
    denoise: Params = field(default_factory=dict)  # as for nilearn's load_confounds_strategy
    columns: tuple[str, ...] = ()  # further confounds, by name or pattern
    steady_only: bool = False  # drop the volumes before the steady state, also with no strategy
    may_be_spent: bool = False  # with no degrees of freedom left, it is opened and not refused
    row: str | None = None  # of the table of runs that lists it, whose word counts above its files'
    uses_all_columns: bool = False  # of its confounds
    desc: str | None = None  # of a folder's series, if they are not the preprocessed ones

    @property
    def name(self) -> str:
        first, *others = map(str, self.images)
        return " and ".join([first, *others] if len(others) < 2 else [first, f"{len(others)} more"])

    @property
    def space_name(self) -> str | None:
        if self.row and "space" in self.entities:
            return space_name_of(name_of(self.entities))
        return space_name_of(self.images[0])

    @property
    def is_denoised(self) -> bool:
        """Whether confounds are to be removed, or the series was chosen as clean."""
        return bool(self.denoise or self.columns or self.uses_all_columns or self.desc)

    @property
    def images(self) -> tuple[Path, ...]:
        return self.img if isinstance(self.img, tuple) else (self.img,)

    @property
    def scan_entities(self) -> dict[str, str]:
        """Without those of its space."""
        return without_space(self.entities)

    @property
    def has_series(self) -> bool:
        """A broken link, or one hemisphere of two, is a series that cannot be read."""
        return any(map(os.path.lexists, self.images))

    def read_confounds(self) -> OwnConfounds:
        if self.confounds is None:
            return OwnConfounds([])
        is_chosen = self.denoise or self.columns or self.uses_all_columns
        if not is_chosen and not (self.steady_only and is_present(self.confounds)):
            if self.steady_only:
                warn(
                    f"{self.confounds.name} does not exist, so that run's motion is not known, and "
                    "any volumes before the steady state are kept."
                )
            return _glance_at(self.confounds)
        table = read_confounds_file(self.confounds)
        steady = is_steady(table)
        tables = []
        is_kept = steady if self.steady_only else None
        censoring: Steps = ()
        regression: Steps = ()
        if self.denoise and is_motion_file(table):
            raise ValueError(
                f"{self.confounds} holds only head motion, and a strategy needs fMRIPrep's "
                "confounds. Without denoise, its columns are regressed out. To censor a volume, "
                "add a column that is 1 there and 0 elsewhere; max_motion leaves out whole runs."
            )
        if self.denoise:
            chosen, is_kept, censoring, regression = apply_strategy(table, self.denoise)
            tables.append(chosen)
        if is_kept is not None and not steady.all():
            censoring = UNSTEADY, *censoring

        if self.columns:
            tables.append(table.select(self.columns))
            has_values = (table.select([name]).notna().any(axis=None) for name in self.columns)
            regression += describe_columns(list(compress(self.columns, has_values)))
        if self.uses_all_columns:
            tables.append(table.whole())
            regression += describe_table(tables[-1])
        return OwnConfounds(tables, is_kept, steady, displacement_in(table), censoring, regression)

    def mean_displacement(self) -> float:
        """NaN if it is not known."""
        displacement = _glance_at(self.confounds).displacement if self.confounds else None
        return np.nan if displacement is None else float(pd.Series(displacement).mean())


def _glance_at(path: Path) -> OwnConfounds:
    """A table that nothing is taken from may be absent or damaged."""
    try:
        with collect_warnings(quiet=True):
            table = read_confounds_file(path)
        return OwnConfounds([], None, is_steady(table), displacement_in(table))
    except (ValueError, OSError):
        return OwnConfounds([])
