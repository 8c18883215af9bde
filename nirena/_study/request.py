"""What a folder command was asked to do."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import ClassVar

from .._arguments.checks import check_amount, check_choice
from .._arguments.settings import Params, Settings
from .._arguments.types import FilePath, MeshSpec
from .._cleaning.strategies import with_defaults
from .._finding import fmriprep
from .._finding.entities import Selection, as_labels, space_entities
from .._finding.found import Found
from .._finding.run_files import RunFiles
from .._finding.sources import StudySource, is_table, name_of_source, root_of, search
from .._results.provenance import Provenance
from .._signals.connectomes import MEASURES
from .dataset import INPUT_DATASET
from .records.checksums import digest
from .records.ledger import as_json
from .records.stamps import Stamps

MIN_COVERAGE = 0.5  # for a folder, unless another is given
# A header can put a repetition time a little under 2 s, and five minutes must still be five.
_MINUTES_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Request:
    """The arguments of a study, but for its atlases. ``older.request`` has what others change."""

    source: StudySource
    output: Path
    settings: Settings
    selection: Selection = Selection()  # noqa: RUF009
    denoise: Params = field(default_factory=dict)
    columns: tuple[str, ...] = ()
    measure: str | None = None  # of the connectomes, if there are to be any
    prior: float | None = None  # if atlases are to be adapted to each subject
    min_minutes: float = 0
    overwrite: bool = False
    report: bool | Path = True
    anatomy: Path | None = None
    mesh: MeshSpec | None = None  # to draw CIFTI parcels on
    is_job: bool = False  # whether it is for the participant level alone

    steady_only: ClassVar[bool] = True
    run_files: ClassVar[frozenset[str]] = frozenset({"outliers", "ptseries"})  # beside the tables
    advice_on_gone_runs: ClassVar[str] = "--overwrite removes them."

    def __post_init__(self) -> None:
        check_choice("connectome", self.measure, [*MEASURES, None])
        check_choice("on_error", self.settings.resources.on_error, ["raise", "skip"])
        check_amount("min_minutes", self.min_minutes)

    @cached_property
    def folder(self) -> Path:
        """What the paths of the inputs are recorded from."""
        return root_of(self.source)

    @property
    def pipeline(self) -> str | None:
        """The program that made the inputs, if they say so."""
        return None if is_table(self.source) else fmriprep.pipeline_of(self.folder)

    @property
    def skips_errors(self) -> bool:
        return self.settings.resources.on_error == "skip"

    @property
    def remakes_all(self) -> bool:
        """Whether even what is up to date is made again."""
        return False

    @property
    def subject_measure(self) -> str | None:
        """Of the connectomes that join a subject's runs."""
        return self.measure

    def run_measures(self, present: Iterable[str]) -> set[str | None]:
        """Of a run's connectomes, where the folder has the ``present`` ones."""
        return {self.measure}

    def find_runs(self) -> Found:
        """There are none only if a job's own subjects are all excluded, or passed over."""
        found = search(self.source, self.selection, self.denoise, self.columns, self.skips_errors)
        if self.selection.subjects is None:
            found.require_any(name_of_source(self.source))
        return Found(map(self._prepared, found), found.unused, found.cells)

    def own_subjects(self, runs: Found) -> set[str] | None:
        """Those of a job in an array, which reads no others' records. None stands for all."""
        if not self.is_job or self.selection.subjects is None:
            return None
        return {each.entities["sub"] for each in (*runs, *runs.unused)}

    def further_sources(self, stamps: list[Stamps]) -> Params:
        """What a subject's results depend on, beside the recipe, the atlas and their own run."""
        return {} if self.prior is None else {"adapted_to": digest([stamps, self.min_minutes])}

    def as_announced(self, provenance: Provenance, name: str) -> Provenance:
        """An atlas's, for warnings. A study has its own on denoising, and keeps no paths."""
        return replace(provenance, had_confounds=False, loaded_from=name)

    def cite(self, path: Path) -> str:
        """How a sidecar names an input: by its BIDS URI."""
        if not path.is_relative_to(self.folder):
            return path.as_uri()
        return f"bids:{INPUT_DATASET}:{path.relative_to(self.folder).as_posix()}"

    def cite_atlas(self, copy: Path, provenance: Provenance) -> str | None:
        return uri_of(copy, self.output)

    def cite_signals(self, paths: list[Path]) -> Params:
        """What a connectome's sidecar says of its signals."""
        return {"Sources": [uri_of(path, self.output) for path in paths]}

    def is_long_enough(self, minutes: float) -> bool:
        return not self.min_minutes or minutes >= self.min_minutes * (1 - _MINUTES_TOLERANCE)

    def recipe(self, settings: Settings, run: Mapping[str, str]) -> Params:
        """Every option that a run's signals depend on. Results of two recipes are never mixed."""
        strategy = self.denoise and self.denoise | with_defaults(self.denoise)
        recipe = {
            "space": space_entities(run),
            "denoise": strategy,
            "confound_columns": self.columns,
            "steady_only": self.steady_only,
            **asdict(settings.cleaning),
            "scaling": settings.scaling,
            "min_coverage": settings.min_coverage,
            "prior": self.prior,
        }
        desc = as_labels((self.selection.select or {}).get("desc"))
        if desc not in ([], ["preproc"]):
            recipe["series"] = f"desc-{desc[0]}"
        return as_json(recipe)

    def shortened(self, message: str) -> str:
        """With paths inside the input folder, so that it stays true if the folder is moved."""
        if self.folder == self.folder.parent:
            return message
        return message.replace(f"{self.folder}{os.sep}", "")

    def _prepared(self, run: RunFiles) -> RunFiles:
        """Unsteady volumes are dropped, and a run with no degrees of freedom is left out."""
        return replace(run, steady_only=True, may_be_spent=True)


def uri_of(path: Path, output: Path) -> str:
    """The BIDS URI of one of our own files."""
    return f"bids::{path.relative_to(output).as_posix()}"


def absolute(path: FilePath) -> Path:
    return Path(os.path.abspath(os.path.expanduser(path)))


def check_label(name: str, label: str) -> None:
    if not re.fullmatch("[a-zA-Z0-9]+", label):
        raise ValueError(
            f"{name} goes into file names, and {label!r} cannot. Use letters and digits."
        )


def differences(old: Params, new: Params) -> str:
    """How two recipes differ, in a few words."""
    changes = []
    for key in {**old, **new}:
        before = old.get(key)
        after = new.get(key)
        if before == after:
            continue
        if key == "prior" and None in (before, after):
            changes.append("only one of the two is with adapt")
        elif key == "denoise" and _strategy(before) != _strategy(after):
            changes.append(f"denoise was {_strategy(before)}, and is {_strategy(after)}")
        elif isinstance(before, dict) and isinstance(after, dict):
            changes.append(differences(before, after))
        else:
            changes.append(f"{key} was {before!r}, and is {after!r}")
    return "; ".join(changes)


def _strategy(denoise: Params | None) -> str:
    return str((denoise or {}).get("denoise_strategy", "none"))
