"""The connectomes of runs and of subjects. They are made from the files of signals.

So a run that was done earlier counts like one done now, and another measure takes no reading.
"""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ..._arguments.sentences import merged
from ..._arguments.settings import Params
from ..._files.atomic import Content
from ..._finding.entities import OF_A_VARIANT, OF_THE_SPACE, name_of, natural_key, repeated_scans
from ..._kernels.compiling import Array
from ..._results.sidecars import generated_by, to_json
from ..._results.signals import matrix_tsv, read_signals
from ..._signals.connectomes import MEASURES, connectome, joined
from ..._spaces.cifti_files.pconn import pconn_like
from ..dataset import is_ours, read_sidecar
from ..layouts import Layout
from ..records.atlas_results import CONNECTOMES, AtlasResults, RunRecord, run_records
from ..records.ledger import Ledger, Record
from ..records.recorded_steps import steps_of
from ..request import Request

_JOINED_BY = "sub", "ses", "task", *OF_THE_SPACE

_Shared = tuple[tuple[str, str], ...]  # the entities that some runs have in common


class Connectome(NamedTuple):
    """One matrix, and the runs that it is of."""

    entities: dict[str, str]
    runs: list[RunRecord]
    measure: str

    @property
    def name(self) -> str:
        """In the ledger."""
        return f"{CONNECTOMES}/{name_of(self.entities)}_{self.measure}"

    def compute(self, ledger: Ledger, layout: Layout) -> Array | None:
        """From the files of signals. None if one of those is gone, or has other numbers."""
        contents = [ledger.content(run.record, layout.signals(run.entities)) for run in self.runs]
        signals = [read_signals(content) for content in contents if content]
        if len(signals) < len(self.runs):
            return None
        return connectome(joined(signals) if len(signals) > 1 else signals[0], self.measure)

    def made_from(self, layout: Layout) -> Params:
        signals = [run.signals(layout)[1] for run in self.runs]
        return {"signals": signals, "runs": [run.record.made_from for run in self.runs]}


def subject_connectomes(runs: list[RunRecord], measure: str) -> list[Connectome]:
    """One for each subject, session and task, of the runs that are included.

    Reconstructions or echoes of one scan are not further minutes, and are kept apart.
    """
    together = _grouped([run for run in runs if run.is_included], _JOINED_BY)
    for shared, members in list(together.items()):
        if repeated_scans(run.entities for run in members):
            del together[shared]
            together |= _grouped(members, (*_JOINED_BY, *OF_A_VARIANT))

    connectomes = []
    for shared, members in together.items():
        entities = dict(shared)
        # A run with no number has the subject's name. Alone, it has the subject's matrix too.
        if len(members) > 1 and any(run.entities == entities for run in members):
            entities["desc"] = "joined"
        connectomes.append(Connectome(entities, members, measure))
    return sorted(connectomes, key=lambda each: natural_key(each.runs[0].name))


def _grouped(runs: list[RunRecord], keys: tuple[str, ...]) -> dict[_Shared, list[RunRecord]]:
    together = defaultdict(list)
    for run in runs:
        together[tuple(pair for pair in run.entities.items() if pair[0] in keys)].append(run)
    return dict(together)


def measures_of(ledger: Ledger, runs: list[RunRecord], start: str = "") -> dict[str, str]:
    """By name, for the finished connectomes but those of runs that are set aside."""
    return {
        name: record.findings["measure"]
        for name, record in _counting(ledger, runs, start).items()
        if record.is_complete and "measure" in record.findings
    }


def _counting(ledger: Ledger, runs: list[RunRecord], start: str) -> dict[str, Record]:
    set_aside = [run.record.made_from for run in runs if run.is_set_aside]

    def counts(record: Record) -> bool:
        sources = record.made_from.get("runs")
        return not sources or any(run not in set_aside for run in sources)

    return {
        n: record for n, record in ledger.read_all(CONNECTOMES, start).items() if counts(record)
    }


def update_connectomes(request: Request, family: AtlasResults, subject: str) -> Iterator[Path]:
    """Write those of a subject that are stale, and remove those that have lost their runs."""
    ledger = family.ledger
    layout = family.layout
    runs = run_records(ledger, f"sub-{subject}_")
    earlier = _counting(ledger, runs, f"sub-{subject}_")
    wanted = {each.name: each for each in _wanted(request, family, runs, set(earlier))}
    for name in earlier.keys() - wanted.keys():
        ledger.remove(name)

    for name, each in wanted.items():
        made_from = each.made_from(layout)
        has_files = name in earlier and earlier[name].files
        if has_files and not request.remakes_all and ledger.is_fresh(name, made_from):
            continue
        # Runs outside this call's selection may be of another atlas, and are left as they are.
        atlas = family.atlas_for(subject).identity
        if not all(run.atlas == atlas and run.record.is_current for run in each.runs):
            continue
        matrix = each.compute(ledger, layout)
        if matrix is not None:
            contents = _contents(request, family, each, matrix)
            yield from ledger.write(name, made_from, contents, {"measure": each.measure})


def _wanted(
    request: Request, family: AtlasResults, runs: list[RunRecord], earlier: set[str]
) -> Iterator[Connectome]:
    for run in (run for run in runs if run.is_included):
        own = [Connectome(run.entities, [run], measure) for measure in MEASURES]
        present = (
            each.measure
            for each in own
            if each.name in earlier or is_ours(family.layout.matrix(run.entities, each.measure))
        )
        measures = request.run_measures(present)
        yield from (each for each in own if each.measure in measures)
    if request.subject_measure:
        yield from subject_connectomes(runs, request.subject_measure)


def _contents(
    request: Request, family: AtlasResults, each: Connectome, matrix: Array
) -> dict[Path, Content]:
    layout = family.layout
    sources = [layout.signals(run.entities) for run in each.runs]
    sidecar = read_sidecar(sources[0])
    if len(sources) > 1:
        shared = "Atlas", "Denoising", "Filter", "Settings", "MinCoverage"
        sidecar = {key: sidecar.get(key) for key in shared}
        sidecar["Methods"] = " ".join(merged(list(map(steps_of, each.runs))))
        sidecar["GeneratedBy"] = generated_by()
        sidecar["DegreesOfFreedom"] = sum(run.quality.degrees_of_freedom for run in each.runs)
    sidecar |= request.cite_signals(sources)

    path = layout.matrix(each.entities, each.measure)
    parcels = family.atlas_for(each.entities["sub"]).parcels
    contents: dict[Path, Content] = {
        path: matrix_tsv(matrix, parcels.lut),
        path.with_suffix(".json"): to_json(sidecar),
    }
    ptseries = layout.file(each.runs[0].entities, "mean", "timeseries.ptseries.nii")
    if ptseries.exists():
        pconn = layout.file(each.entities, MEASURES[each.measure].stat, "boldmap.pconn.nii")
        contents[pconn] = pconn_like(ptseries, matrix)
    return contents
