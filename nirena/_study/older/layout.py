"""The names that ``extract`` and ``adapt`` were released with."""

from dataclasses import dataclass
from pathlib import Path

from ..._finding.entities import Entities, name_of, space_entities
from ..layouts import Layout, space_of_atlas


@dataclass(frozen=True)
class ExtractLayout(Layout):
    """Each space has a ledger."""

    space: str = ""  # as in a file's name

    @property
    def family(self) -> str:
        return f"seg-{self.label}_{self.space}".rstrip("_")

    def run_name(self, run: Entities) -> str:
        return name_of(run)

    def file(self, entities: Entities, stat: str | None, ending: str) -> Path:
        name = f"{name_of(entities)}_seg-{self.label}_stat-{stat}_{ending}"
        return self._folder_of(entities) / name

    def atlas(self, run: Entities, space_name: str | None, ending: str) -> Path:
        stem = name_of({"atlas": self.label, **space_of_atlas(run, space_name)})
        return self.output / f"atlases/atlas-{self.label}/{stem}_dseg{ending}"

    def subject_atlas(self, run: Entities, ending: str) -> Path:
        stem = name_of({"sub": run["sub"], **space_entities(run), "seg": self.label})
        return self.output / f"sub-{run['sub']}/anat/{stem}_dseg{ending}"

    def runs_with_signals(self, subject: str = "*") -> list[dict[str, str]]:
        runs = super().runs_with_signals(subject)
        return [run for run in runs if name_of(space_entities(run)) == self.space]

    def report(self, subject: str | None) -> Path:
        """A subject's, or the group's."""
        owner = f"sub-{subject}_" if subject else ""
        return self.output / f"{owner}seg-{self.label}_report.html"
