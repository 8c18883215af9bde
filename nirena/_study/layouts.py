"""The names of files: a study's follow BIDS and XCP-D."""

import re
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path

from .._files.names import entities_of, stem_of
from .._files.space_names import is_native, may_agree, template_of
from .._finding.entities import OF_THE_SPACE, Entities, name_of, space_entities, without_entities
from .._signals.connectomes import MEASURES

_AFTER_THE_ATLAS = "res", "den"  # in BIDS's order of entities
_OF_A_RESULT = "atlas", "seg", "stat", "desc"


@dataclass(frozen=True)
class Layout(ABC):
    """Where the results of one atlas go."""

    output: Path
    label: str

    @property
    @abstractmethod
    def family(self) -> str:
        """The name of their ledger."""

    @abstractmethod
    def run_name(self, run: Entities) -> str:
        """The name of a run in the ledger. A run that takes another's name replaces its files."""

    @abstractmethod
    def file(self, entities: Entities, stat: str | None, ending: str) -> Path:
        """A file of a run, of a subject or, with no subject among the entities, of the group."""

    @abstractmethod
    def atlas(self, run: Entities, space_name: str | None, ending: str) -> Path:
        """The folder's copy of an atlas that is in ``space_name``, and is used on this run."""

    @abstractmethod
    def subject_atlas(self, run: Entities, ending: str) -> Path:
        """Under anat, since BIDS would want a task's name under func."""

    def signals(self, run: Entities) -> Path:
        return self.file(run, "mean", "timeseries.tsv")

    def coverage(self, run: Entities) -> Path:
        return self.file(run, "coverage", "bold.tsv")

    def matrix(self, entities: Entities, measure: str) -> Path:
        return self.file(entities, MEASURES[measure].stat, "relmat.tsv")

    def runs_with_signals(self, subject: str = "*") -> list[dict[str, str]]:
        """The entities of the runs whose signals lie in the folder, with or without a record."""
        paths = sorted(self.output.glob(f"sub-{subject}/**/sub-*-{self.label}_*timeseries.tsv"))
        runs = (without_entities(entities_of(path), *_OF_A_RESULT) for path in paths)
        return [run for run, path in zip(runs, paths, strict=True) if self.signals(run) == path]

    def _folder_of(self, entities: Entities) -> Path:
        if "sub" not in entities:
            return self.output
        levels = [f"{key}-{entities[key]}" for key in ("sub", "ses") if key in entities]
        return self.output.joinpath(*levels, "func")


@dataclass(frozen=True)
class StudyLayout(Layout):
    """Results are told apart by ``atlas`` and ``desc``."""

    desc: str | None = None

    @property
    def family(self) -> str:
        return name_of({"atlas": self.label, **self._desc()})

    def run_name(self, run: Entities) -> str:
        return name_of(without_entities(run, *OF_THE_SPACE))

    def file(self, entities: Entities, stat: str | None, ending: str) -> Path:
        named = without_entities(entities, *OF_THE_SPACE, "desc") | _space(entities)
        named["atlas"] = self.label
        named |= {key: entities[key] for key in _AFTER_THE_ATLAS if key in entities}
        if stat:
            named["stat"] = stat
        named |= self._desc(entities.get("desc", ""))
        return self._folder_of(entities) / f"{name_of(named)}_{ending}"

    def atlas(self, run: Entities, space_name: str | None, ending: str) -> Path:
        space = space_of_atlas(run, space_name)
        template = space.get("space")
        if not template or is_native(template):  # BIDS has no place for such an atlas
            return self.output / "sourcedata" / f"{self.family}_dseg{ending}"
        levels = {"tpl": template} | without_entities(space, "space", *_AFTER_THE_ATLAS)
        folder = self.output.joinpath(*(f"{key}-{value}" for key, value in levels.items()), "anat")
        return folder / f"{name_of(levels)}_{self.family}_dseg{ending}"

    def subject_atlas(self, run: Entities, ending: str) -> Path:
        stem = name_of({"sub": run["sub"], **_space(run)})
        return self.output / f"sub-{run['sub']}/anat/{stem}_{self.family}_dseg{ending}"

    def group_file(self, ending: str) -> Path:
        return self.output / f"{self.family}_{ending}"

    def _desc(self, further: str = "") -> dict[str, str]:
        desc = self.desc + further.title() if self.desc else further
        return {"desc": desc} if desc else {}


def extract_label(path: str) -> str:
    """An atlas's label in the names of ``extract`` and ``adapt``."""
    entities = entities_of(path)
    stem = re.sub("[^a-zA-Z0-9]", "", stem_of(Path(path).name))
    return entities.get("atlas") or entities.get("seg") or stem or "atlas"


def study_label(path: str) -> str:
    """An atlas's label in a study. It keeps what tells the versions of an atlas apart."""
    entities = entities_of(path)
    if "atlas" not in entities and "seg" not in entities:
        return extract_label(path)
    parts = [entities.get(key, "") for key in ("atlas", "seg", "scale", "desc")]
    return re.sub("[^a-zA-Z0-9]", "", "".join(parts))


def _space(entities: Entities) -> dict[str, str]:
    """Outside a template's own folder, BIDS writes a cohort as part of the space."""
    if "space" not in entities:
        return {}
    cohort = f"+{entities['cohort']}" if "cohort" in entities else ""
    return {"space": entities["space"] + cohort}


def space_of_atlas(run: Entities, space_name: str | None) -> dict[str, str]:
    """The run's, unless the atlas is known to be in another."""
    if space_name and not may_agree(template_of(space_name), run.get("space", "native")):
        return {"space": template_of(space_name)}
    return space_entities(run)
