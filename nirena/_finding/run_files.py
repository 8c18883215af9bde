"""A run that brings its own mask, confounds and repetition time, as fMRIPrep's do."""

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
from .._cleaning.confounds import describe_columns
from .._cleaning.strategies import apply_strategy, is_steady
from .._cleaning.strategy_words import UNSTEADY
from .._files.names import is_present
from .._files.numbers import NumberTable
from .._kernels.compiling import Array
from .entities import OF_THE_SPACE, without_entities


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

    img: Path | tuple[Path, ...]  # one file, or the hemispheres
    entities: dict[str, str]
    mask: Path | None
    confounds: Path
    t_r: float | None
    denoise: Params = field(default_factory=dict)  # as for nilearn's load_confounds_strategy
    columns: tuple[str, ...] = ()  # further confounds, by name or pattern
    steady_only: bool = False  # drop the volumes before the steady state, also with no strategy
    may_be_spent: bool = False  # with no degrees of freedom left, it is opened and not refused

    @property
    def images(self) -> tuple[Path, ...]:
        return self.img if isinstance(self.img, tuple) else (self.img,)

    @property
    def scan_entities(self) -> dict[str, str]:
        """Without those of its space."""
        return without_entities(self.entities, *OF_THE_SPACE)

    @property
    def has_series(self) -> bool:
        """A broken link, or one hemisphere of two, is a series that cannot be read."""
        return any(map(os.path.lexists, self.images))

    def read_confounds(self) -> OwnConfounds:
        is_needed = (
            self.denoise or self.columns or (self.steady_only and is_present(self.confounds))
        )
        if not is_needed:
            if self.steady_only:
                warn(
                    f"{self.confounds.name} does not exist, so that run's motion is not known, and "
                    "any volumes before the steady state are kept."
                )
            return self._glance_at_confounds()
        table = NumberTable.read(self.confounds)
        steady = is_steady(table)
        tables = []
        is_kept = steady if self.steady_only else None
        censoring: Steps = ()
        regression: Steps = ()
        if self.denoise:
            chosen, is_kept, censoring, regression = apply_strategy(table, self.denoise)
            tables.append(chosen)
        if is_kept is not None and not steady.all():
            censoring = UNSTEADY, *censoring

        if self.columns:
            tables.append(table.select(self.columns))
            has_values = (table.select([name]).notna().any(axis=None) for name in self.columns)
            regression += describe_columns(list(compress(self.columns, has_values)))
        return OwnConfounds(tables, is_kept, steady, _displacement_in(table), censoring, regression)

    def _glance_at_confounds(self) -> OwnConfounds:
        """A table that nothing is taken from may be absent or damaged."""
        try:
            with collect_warnings(quiet=True):
                table = NumberTable.read(self.confounds)
            return OwnConfounds([], None, is_steady(table), _displacement_in(table))
        except (ValueError, OSError):
            return OwnConfounds([])


def _displacement_in(table: NumberTable) -> Array | None:
    try:
        return np.asarray(table.select(["framewise_displacement"]).iloc[:, 0])
    except ValueError:  # it is only shown
        return None
