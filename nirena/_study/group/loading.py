"""A study's results as arrays and tables."""

from pathlib import Path

import numpy as np
import pandas as pd

from ..._arguments.settings import Params
from ..._arguments.warning_log import warn
from ..._files.names import entities_of
from ..._finding.entities import OF_A_VARIANT
from ..layouts import StudyLayout
from ..participant.connectomes import Connectome
from ..records.ledger import HIDDEN_FOLDER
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
    return {
        "connectomes": connectomes,
        "subjects": index["subject"].tolist(),
        "index": index,
        "parcels": gathered.parcels.lut,
        "quality": quality_table(gathered.runs),
    }


def _choose(output: Path, atlas: str | None, desc: str | None) -> StudyLayout:
    known = layouts_in(output)
    if not known:
        raise FileNotFoundError(
            f"{output} holds no results of nirena study. Pass its output folder, with the hidden "
            f"{HIDDEN_FOLDER} folder inside."
        )
    matches = [each for each in known if atlas in (None, each.label) and desc in (None, each.desc)]
    if desc is None and len({each.label for each in matches}) == 1:
        matches = [each for each in matches if each.desc is None] or matches
    if len(matches) != 1:
        choices = (f"atlas={e.label!r}" + (f", desc={e.desc!r}" if e.desc else "") for e in known)
        raise ValueError(f"choose among the results in {output}: {'; '.join(choices)}.")
    return matches[0]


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
