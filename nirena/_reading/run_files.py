"""A run that brings its own mask, confounds and repetition time, as fMRIPrep's do."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._arguments.settings import Params
from .._arguments.warning_log import collect_warnings
from .._core.kernels import Array
from .._files.names import is_present
from .._files.numbers import NumberTable
from .strategies import apply_strategy, is_steady


class OwnConfounds(NamedTuple):
    """All that is wanted of a run's table, from one reading of it."""

    tables: list[pd.DataFrame]  # to regress out
    is_kept: Array | None = None  # a flag for each volume
    is_steady: Array | None = None
    displacement: Array | None = None  # framewise, in millimetres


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

    def read_confounds(self) -> OwnConfounds:
        is_needed = (
            self.denoise or self.columns or (self.steady_only and is_present(self.confounds))
        )
        if not is_needed:
            return self._glance_at_confounds()
        table = NumberTable.read(self.confounds)
        tables = []
        is_kept = is_steady(table) if self.steady_only else None
        if self.denoise:
            chosen, is_kept = apply_strategy(table, self.denoise)
            tables.append(chosen)
        if self.columns:
            tables.append(table.select(self.columns))
        return OwnConfounds(tables, is_kept, is_steady(table), _displacement_in(table))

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
