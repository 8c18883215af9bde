"""All that the folder engine does otherwise for ``extract`` and ``adapt``."""

from collections.abc import Iterable
from pathlib import Path

from ..._arguments.settings import Params
from ..._finding.found import Found
from ..._finding.run_files import RunFiles
from ..._finding.sources import name_of_source
from ..._results.provenance import Provenance
from ..records.stamps import Stamps
from ..request import Request


class OlderRequest(Request):
    """Their files are no BIDS data set, and their sidecars hold whole paths."""

    steady_only = False
    run_files = frozenset()
    advice_on_gone_runs = "Remove them."

    @property
    def remakes_all(self) -> bool:
        return self.overwrite

    @property
    def subject_measure(self) -> None:
        return None

    def run_measures(self, present: Iterable[str]) -> set[str | None]:
        """The matrices of earlier calls are kept up to date, asked for or not."""
        return {self.measure, *present}

    def find_runs(self) -> Found:
        return super().find_runs().require_any(name_of_source(self.source))

    def further_sources(self, stamps: list[Stamps]) -> Params:
        return {"folder": str(self.folder)}

    def as_announced(self, provenance: Provenance, name: str) -> Provenance:
        return provenance

    def cite(self, path: Path) -> str:
        return str(path)

    def cite_atlas(self, copy: Path, provenance: Provenance) -> str | None:
        return provenance.loaded_from

    def cite_signals(self, paths: list[Path]) -> Params:
        return {}

    def _prepared(self, run: RunFiles) -> RunFiles:
        return run
