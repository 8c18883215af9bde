"""An atlas, and its results in an output folder."""

import hashlib
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from ..._arguments.settings import Params, Settings
from ..._finding.entities import natural_key
from ..._finding.found import Unused
from ..._finding.run_files import RunFiles
from ..._results.parcels import Parcels
from ..._signals.quality_check import RunQuality
from ..layouts import Layout
from .checksums import digest
from .ledger import Ledger, Record

RUNS = "runs"  # the kinds of record
CONNECTOMES = "connectomes"
SUBJECT_ATLASES = "atlases"
ATLAS_COPY = "atlas"  # its name in the ledger
GONE = "the series is no longer in the input folder"


@dataclass(frozen=True)
class ChosenAtlas:
    """An atlas that was loaded, with the settings that it is used with."""

    parcels: Parcels
    settings: Settings
    name: str  # of its file

    @cached_property
    def identity(self) -> Params:
        """What results that are made with it record of it."""
        return {"name": self.name, "checksum": self.checksum_with(self.parcels.lut["name"])}

    def checksum_with(self, names: Iterable[str]) -> str:
        """If its parcels had these names."""
        labels = hashlib.sha256(self.parcels.labels().tobytes()).hexdigest()
        return digest((labels, list(names), repr(self.parcels.space.key)))


@dataclass(frozen=True)
class AtlasResults:
    """What a folder holds, or is to hold, for one atlas."""

    layout: Layout
    atlas_for: Callable[[str], ChosenAtlas]  # a subject; mostly it is the same for all
    are_own: bool = False  # whether each subject has brought their own

    @property
    def ledger(self) -> Ledger:
        return Ledger(self.layout.output, self.layout.family)

    def copy_path(self, run: RunFiles) -> Path:
        """Of the folder's copy of the atlas that is used on this run."""
        parcels = self.atlas_for(run.entities["sub"]).parcels
        ending = parcels.space.label_suffixes[0]
        return self.layout.atlas(run.entities, parcels.provenance.space_name, ending)


@dataclass(frozen=True)
class RunRecord:
    """The record of a run's signals, with names for its parts."""

    name: str  # in the ledger
    record: Record

    @staticmethod
    def of_unused(unused: Unused) -> "RunRecord":
        """Its row in the table of runs. It has no recipe, and is not in the ledger."""
        quality = RunQuality(unused.name, left_out=unused.reason)
        findings = findings_of(quality, [], cause=unused.cause)
        record = Record({"run": unused.entities, "inputs": {}}, {}, findings)
        return RunRecord(f"{RUNS}/{unused.name}", record)

    @property
    def is_whole(self) -> bool:
        """False if its file has lost a part."""
        made_from = self.record.made_from
        try:
            parts = self.subject, self.quality, self.recipe["denoise"], self.atlas["checksum"]
            return bool(parts and made_from["inputs"].items())
        except (LookupError, TypeError, ValueError, AttributeError):
            return False

    @property
    def short_name(self) -> str:
        return self.name.partition("/")[2]

    @property
    def series(self) -> str | None:
        """Its path in the input folder."""
        return next(iter(self.record.made_from["inputs"]), None)

    @property
    def cause(self) -> str | None:
        """For which it is left out."""
        return self.exclusion.get("cause") or self.record.findings.get("cause")

    @property
    def exclusion(self) -> dict[str, str]:
        """Its reason and its cause, if the user has excluded it since its signals were made."""
        return dict(self.record.findings.get("excluded", {}))

    def with_exclusion(self, unused: Unused | None) -> "RunRecord":
        findings = {key: value for key, value in self.record.findings.items() if key != "excluded"}
        if unused:
            findings["excluded"] = {"reason": unused.reason, "cause": unused.cause}
        return replace(self, record=replace(self.record, findings=findings))

    @property
    def is_set_aside(self) -> bool:
        """Whether it has earlier results that count for nothing, as it can no longer be read."""
        return bool(self.quality.left_out and self.record.files and not self.exclusion)

    def left_out(self, reason: str, cause: str) -> "RunRecord":
        """With its files as they are."""
        findings = findings_of(self.quality._replace(left_out=reason), [], cause=cause)
        return replace(self, record=replace(self.record, findings=findings))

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
        return [] if self.exclusion else list(self.record.findings.get("warnings", []))

    @property
    def quality(self) -> RunQuality:
        saved = self.record.findings["quality"]
        row: Params = {key: np.nan if value is None else value for key, value in saved.items()}
        quality = RunQuality(**row)
        return quality._replace(left_out=self.exclusion.get("reason", quality.left_out))

    @property
    def is_included(self) -> bool:
        return self.record.is_complete and not self.quality.left_out

    def signals(self, layout: Layout) -> tuple[Path, str | None]:
        """The file of its signals, and the checksum that it was written with."""
        path = layout.signals(self.entities)
        return path, self.record.files.get(path.relative_to(layout.output).as_posix())


def run_records(ledger: Ledger, start: str = "") -> list[RunRecord]:
    """Those whose names begin with ``start``, in the order of subjects and runs."""
    runs = [RunRecord(*named) for named in ledger.read_all(RUNS, start).items()]
    return in_order(run for run in runs if run.is_whole)


def records_of(ledger: Ledger, subjects: Collection[str] | None) -> list[RunRecord]:
    """None stands for all subjects."""
    if subjects is None:
        return run_records(ledger)
    return in_order(run for each in subjects for run in run_records(ledger, f"sub-{each}_"))


def records_with_witness(ledger: Ledger, subjects: Collection[str] | None) -> list[RunRecord]:
    """With those of one other subject, who shows how the rest of the folder was made."""
    records = records_of(ledger, subjects)
    if subjects is None:
        return records
    others = {name.partition("_")[0].removeprefix("sub-") for name in ledger.names(RUNS)}
    for other in sorted(others - {*subjects}):
        theirs = records_of(ledger, [other])
        if any(run.is_included for run in theirs):
            return in_order([*records, *theirs])
    return records


def run_record(ledger: Ledger, name: str) -> RunRecord | None:
    """By the run's name. None if there is none, or if it is damaged."""
    record = ledger.read(f"{RUNS}/{name}")
    run = record and RunRecord(f"{RUNS}/{name}", record)
    return run if run and run.is_whole else None


def in_order(runs: Iterable[RunRecord]) -> list[RunRecord]:
    return sorted(runs, key=lambda run: natural_key(run.name))


def findings_of(quality: RunQuality, warnings: list[str], **further: object) -> Params:
    """What a run's record keeps for the group's table and the report. JSON has no NaN."""
    row = {key: None if pd.isna(value) else value for key, value in quality._asdict().items()}
    return {"quality": row, "warnings": list(dict.fromkeys(warnings)), **further}
