"""A study's results as arrays and tables."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._arguments.settings import Params
from ..._arguments.warning_log import warn
from ..._files.names import entities_of
from ..._finding.entities import OF_A_VARIANT
from ..._kernels.compiling import Array
from ..._results.atlases.network_names import networks_of
from ..._results.signals import read_signals
from ..._spaces.legends import unique_names
from ..labels import whole_label
from ..layouts import StudyLayout
from ..participant.connectomes import Connectome
from ..records.atlas_results import RunRecord, run_records
from ..records.ledger import HIDDEN_FOLDER, Ledger
from ..records.own_columns import with_own_columns
from .gathering import gather, mean_motion, quality_table

_INDEX = "subject", "session", "task", "n_runs", "minutes", "motion", "degrees_of_freedom"


def layouts_in(output: Path) -> list[StudyLayout]:
    """One for each atlas and desc that the folder has results of."""
    families = map(entities_of, sorted((output / HIDDEN_FOLDER).glob("atlas-*")))
    return [StudyLayout(output, family["atlas"], family.get("desc")) for family in families]


def load_study(output: Path, atlas: str | None, desc: str | None) -> Params:
    gathered = gather(_choose(output, atlas, desc))
    for message in gathered.warnings:
        warn(f"in {output}, {message}")

    n_parcels = gathered.parcels.groups.count
    connectomes = np.empty((len(gathered.connectomes), n_parcels, n_parcels))
    for matrix, connectome in zip(connectomes, gathered.connectomes, strict=True):
        matrix[:] = gathered.matrix(connectome)
    index = pd.DataFrame(map(_index_row, gathered.connectomes), columns=_INDEX)
    for key in OF_A_VARIANT:
        labels = [connectome.entities.get(key) for connectome in gathered.connectomes]
        if any(labels):
            index[key] = labels
    names = [[run.short_name for run in each.runs] for each in gathered.connectomes]

    parcels = gathered.parcels.lut
    networks = networks_of(parcels)
    if networks is not None and "network" not in parcels:
        parcels = parcels.assign(network=networks)
    firsts, seconds = np.triu_indices(n_parcels, 1)
    parcel_names = np.array(unique_names(parcels["name"], parcels["index"]), object)

    # The matrices have been read, and the means need not read them again.
    by_name = {each.name: m for each, m in zip(gathered.connectomes, connectomes, strict=True)}
    by_task = gathered.by_task()
    means = [gathered._replace(held=by_name).mean(each) for each in by_task.values()]
    return {
        "connectomes": connectomes,
        "edges": connectomes[:, firsts, seconds],
        "pairs": pd.DataFrame({"first": parcel_names[firsts], "second": parcel_names[seconds]}),
        "subjects": index["subject"].tolist(),
        "index": with_own_columns(index, names, output),
        "group": np.reshape(means, (-1, n_parcels, n_parcels)),
        "tasks": list(by_task),
        "parcels": parcels,
        "quality": quality_table(gathered.runs),
        "timeseries": _Signals(gathered.layout, [run for run in gathered.runs if run.is_included]),
    }


class _Signals(Sequence[Array]):
    """The (volumes, parcels) of each run, read when it is asked for."""

    def __init__(self, layout: StudyLayout, runs: list[RunRecord]) -> None:
        self._layout = replace(layout, output=layout.output.absolute())
        self._runs = runs

    def __len__(self) -> int:
        return len(self._runs)

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            return _Signals(self._layout, self._runs[place])
        run = self._runs[place]
        path = self._layout.signals(run.entities)
        content = Ledger(self._layout.output, self._layout.family).content(run.record, path)
        if content is None:
            raise FileNotFoundError(f"{path} is gone or was changed. Run nirena study again.")
        return read_signals(content)

    def __repr__(self) -> str:
        return f"<the signals of {len(self)} runs, each read when it is indexed>"

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle may outlive the folder, and so holds the numbers that are still there."""
        ledger = Ledger(self._layout.output, self._layout.family)
        are_there = (
            ledger.has(run.record, self._layout.signals(run.entities)) for run in self._runs
        )
        return list, ([self[at] if is_there else None for at, is_there in enumerate(are_there)],)


def _choose(output: Path, atlas: str | None, desc: str | None) -> StudyLayout:
    known = layouts_in(output)
    if not known:
        raise FileNotFoundError(
            f"{output} holds no results of nirena study. Pass its output folder, with the hidden "
            f"{HIDDEN_FOLDER} folder inside."
        )
    named = [each for each in known if atlas in (None, each.label)]
    named = named or [each for each in known if atlas == _whole_label_of(each)]
    matches = [each for each in named if desc in (None, each.desc)]
    if desc is None and len({each.label for each in matches}) == 1:
        matches = [each for each in matches if each.desc is None] or matches
    if len(matches) != 1:
        choices = (f"atlas={e.label!r}" + (f", desc={e.desc!r}" if e.desc else "") for e in known)
        raise ValueError(f"choose among the results in {output}: {'; '.join(choices)}.")
    return matches[0]


def _whole_label_of(layout: StudyLayout) -> str | None:
    """What its atlas would have been called before long labels were shortened."""
    runs = run_records(Ledger(layout.output, layout.family))
    return whole_label([runs[0].atlas["name"]]) if runs else None


def _index_row(connectome: Connectome) -> tuple[str | float | None, ...]:
    entities = connectome.entities
    runs = connectome.runs
    return (
        entities["sub"],
        entities.get("ses"),
        entities.get("task"),
        len(runs),
        sum(run.quality.minutes for run in runs),
        mean_motion(runs),
        sum(run.quality.degrees_of_freedom for run in runs),
    )
