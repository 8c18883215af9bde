"""An atlas, and its results in an output folder."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from .._arguments.settings import Params, Settings
from .._pipeline.quality_check import RunQuality
from .._reading.fmriprep import natural_key
from .._results.parcels import Parcels
from .layouts import Layout
from .ledger import Ledger, Record, digest

RUNS = "runs"  # the kinds of record
CONNECTOMES = "connectomes"
SUBJECT_ATLASES = "atlases"


@dataclass(frozen=True)
class ChosenAtlas:
    """An atlas that was loaded, with the settings that it is used with."""

    parcels: Parcels
    settings: Settings
    name: str  # of its file

    @cached_property
    def identity(self) -> Params:
        """What results that are made with it record of it."""
        labels = hashlib.sha256(self.parcels.labels().tobytes()).hexdigest()
        content = labels, list(self.parcels.lut["name"]), repr(self.parcels.space.key)
        return {"name": self.name, "checksum": digest(content)}


@dataclass(frozen=True)
class AtlasResults:
    """What a folder holds, or is to hold, for one atlas."""

    layout: Layout
    atlas_for: Callable[[str], ChosenAtlas]  # a subject; mostly it is the same for all
    are_own: bool = False  # whether each subject has brought their own

    @property
    def ledger(self) -> Ledger:
        return Ledger(self.layout.output, self.layout.family)


@dataclass(frozen=True)
class RunRecord:
    """The record of a run's signals, with names for its parts."""

    name: str  # in the ledger
    record: Record

    @property
    def entities(self) -> dict[str, str]:
        return dict(self.record.made_from["run"])

    @property
    def subject(self) -> str:
        return self.entities["sub"]

    @property
    def recipe(self) -> Params:
        return dict(self.record.made_from["recipe"])

    @property
    def atlas(self) -> Params:
        return dict(self.record.made_from["atlas"])

    @property
    def warnings(self) -> list[str]:
        return list(self.record.findings.get("warnings", []))

    @property
    def quality(self) -> RunQuality:
        saved = self.record.findings["quality"]
        row: Params = {key: np.nan if value is None else value for key, value in saved.items()}
        return RunQuality(**row)

    @property
    def is_included(self) -> bool:
        return self.record.is_complete and not self.quality.left_out

    def signals(self, layout: Layout) -> tuple[Path, str | None]:
        """The file of its signals, and the checksum that it was written with."""
        path = layout.signals(self.entities)
        return path, self.record.files.get(path.relative_to(layout.output).as_posix())


def run_records(ledger: Ledger, start: str = "") -> list[RunRecord]:
    """Those whose names begin with ``start``, in the order of subjects and runs."""
    records = ledger.read_all(RUNS, start)
    names = sorted((name for name in records if "run" in records[name].made_from), key=natural_key)
    return [RunRecord(name, records[name]) for name in names]


def findings_of(quality: RunQuality, warnings: list[str], **further: object) -> Params:
    """What a run's record keeps for the group's table and the report. JSON has no NaN."""
    row = {key: None if pd.isna(value) else value for key, value in quality._asdict().items()}
    return {"quality": row, "warnings": list(dict.fromkeys(warnings)), **further}
