"""What ``ica`` writes for each subject: time courses of runs, and maps from dual regression."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd

from .._files.names import stem_of
from .._finding.fmriprep import OF_THE_SPACE, name_of, without_entities
from .._finding.run_files import RunFiles
from .._reading.reader import Reader
from .._reading.runs import Run
from .._results.signals import signals_tsv
from .components import Components
from .regression import Regressed

_OF_A_REPEAT = "run", "dir", "echo", "part", "chunk"  # runs that differ only in these are averaged


@dataclass(frozen=True)
class SubjectFiles:
    """Their names and contents. Without a folder, each run stands for a subject."""

    group: Path  # of the group's maps
    found: list[RunFiles]  # in the folder, whether or not they can be read
    has_maps: bool

    def paths(self, run: Run) -> list[Path]:
        """All that the run has a part in; for a pair of hemispheres, the name that they share."""
        return [*self._maps(run), self._courses(run)]

    def contents(
        self, components: Components, regressed: Iterable[tuple[Run, Regressed]]
    ) -> Iterator[tuple[Path, dict[Path, bytes]]]:
        """Each of ``paths`` with its files. A map is the mean of the runs that cover a feature."""
        reader = components.reader
        names = pd.DataFrame({"index": range(1, len(components.maps) + 1)})
        names["name"] = "component_" + names["index"].astype(str)
        for _, own_runs in groupby(regressed, lambda pair: _owner(pair[0])):
            tables = {}
            totals = defaultdict[Path, np.ndarray](lambda: np.zeros_like(components.maps))
            n_covering = defaultdict[Path, np.ndarray](lambda: np.zeros(len(reader.sites), "f4"))
            for run, result in own_runs:
                tables[self._courses(run)] = signals_tsv(result.courses, names)
                for path in self._maps(run):
                    _require_same_sites(run, result.reader, reader)
                    totals[path] += result.maps
                    n_covering[path] += result.is_covered

            for path, total in totals.items():
                mean = reader.scatter(total / n_covering[path].clip(1))
                images = reader.space.map_files(path.name, mean)
                yield path, {path.with_name(name): image for name, image in images.items()}
            for path, table in tables.items():
                yield path, {path: table}

    @cached_property
    def _has_conditions(self) -> bool:
        return len({_condition(run.entities) for run in self.found}) > 1

    def _maps(self, run: Run) -> list[Path]:
        if not self.has_maps:
            return []
        owners = [_owner(run)]
        if run.files and self._has_conditions and (condition := _condition(run.files.entities)):
            owners.append(f"{_owner(run)}_{condition}")
        return [self.group.with_name(f"{owner}_{self.group.name}") for owner in owners]

    def _courses(self, run: Run) -> Path:
        owner = name_of(run.files.entities) if run.files else _owner(run)
        return self.group.with_name(f"{owner}_{stem_of(self.group.name)}_timeseries.tsv")


def _owner(run: Run) -> str:
    return f"sub-{run.files.entities['sub']}" if run.files else f"run-{run.index + 1}"


def _condition(entities: Mapping[str, str]) -> str:
    """The session and the task, with any acquisition or reconstruction."""
    return name_of(without_entities(entities, "sub", *_OF_A_REPEAT, *OF_THE_SPACE))


def _require_same_sites(run: Run, found: Reader, expected: Reader) -> None:
    if found.space.key != expected.space.key:
        raise ValueError(
            f"{run.name} is not on the grid of the other runs, so their maps cannot be averaged. "
            "Resample it; --target-affine does so."
        )
