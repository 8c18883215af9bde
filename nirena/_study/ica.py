"""``ica``: a group's maps, and each subject's, as one set of files."""

import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd

from .._arguments.settings import Params, Settings
from .._files.atomic import Content, write_file
from .._files.names import stem_of
from .._pipeline.component_check import check_components
from .._pipeline.foreign_maps import open_maps
from .._pipeline.ica import fit_ica
from .._pipeline.regression import regress
from .._pipeline.unmixing import IcaOptions
from .._reading.entities import name_of
from .._reading.masks import find_mask
from .._reading.preview import Preview
from .._reading.reader import Reader
from .._reading.runs import Run, Runs
from .._results import components as component_files
from .._results.components import Components
from .._results.signals import signals_tsv
from .ledger import Ledger, as_json

_GROUP = "group"  # its name in the ledger, and the kind of the subjects' records
_SUBJECTS = "subjects"


@dataclass(frozen=True)
class IcaOutputs:
    """The files of one ICA. New group maps take every subject's earlier files with them."""

    path: Path  # of the group's maps
    settings: Settings
    options: IcaOptions
    dual_regression: bool
    amplitude: bool
    report: Path | None
    anatomy: Path | None
    maps: list[str] | None = None  # to use in place of a fit

    @property
    def _stem(self) -> str:
        return stem_of(self.path.name)

    @property
    def _ledger(self) -> Ledger:
        return Ledger(self.path.parent, f"ica_{self._stem}")

    def paths(self, runs: Runs) -> list[Path]:
        """What would be written; for a pair of hemispheres, under the name that they share."""
        ending = self.path.name.removeprefix(self._stem)
        paths = [
            self.path,
            *(self.path.with_name(self._stem + e) for e in (".json", f"_mask{ending}")),
        ]
        if self.report:
            paths.append(self.report)
        if self.dual_regression or self.maps:
            paths += map(self._courses, runs.usable)
        if self.dual_regression:
            paths += map(self._maps, runs.usable)
        return paths

    def sources(self, inputs: Params) -> Params:
        """All that the files are made from. ``inputs`` stamps the runs and the mask."""
        saved = self.options.saved(self.settings) | asdict(self.settings.cleaning)
        outputs = self.dual_regression, self.amplitude, str(self.report), str(self.anatomy)
        memory = self.settings.resources.max_memory
        return {"inputs": inputs, "options": saved, "outputs": outputs, "max_memory": memory}

    def is_fresh(self, made_from: Params) -> bool:
        subjects = self._ledger.read_all(_SUBJECTS).values()
        has_report = self.report is None or self.report.is_file()
        are_sound = has_report and all(map(self._ledger.is_sound, subjects))
        return are_sound and self._ledger.is_fresh("finished", made_from) and self._is_group_sound()

    def was_begun(self, made_from: Params) -> bool:
        """Whether the files that are there come from this very call, perhaps a killed one."""
        record = self._ledger.read(_GROUP)
        return record is not None and record.made_from == as_json(made_from)

    def write(self, runs: Runs, made_from: Params) -> Iterator[Path]:
        """Yields the paths written."""
        components, runs = self._components(runs)
        ledger = self._ledger
        for name in ["finished", *ledger.read_all(_SUBJECTS)]:
            ledger.remove(name)

        saved = self.options.saved(self.settings, components)
        if self.dual_regression:
            saved["dual_regression"] = "amplitude" if self.amplitude else "z-scores"
        files = component_files.contents_of(self.path, components, saved)
        contents: dict[Path, Content] = {self.path.with_name(n): files[n] for n in files}
        is_report_beside = self.report is not None and self.report.parent == self.path.parent
        if self.report and is_report_beside:
            contents[self.report] = self._page(components, saved, runs)
        yield from ledger.write(_GROUP, made_from, contents, obsolete=self._earlier_files())
        if self.report and not is_report_beside:
            write_file(self.report, self._page(components, saved, runs))
            yield self.report
        if self.dual_regression or self.maps:
            yield from self._write_subjects(components, runs)
        ledger.write("finished", made_from, {})

    def _components(self, runs: Runs) -> tuple[Components, Runs]:
        """Given maps are brought into the mask that a fit would have."""
        settings = self.settings
        if not self.maps:
            return fit_ica(settings, self.options, runs)
        with Preview() as preview:
            space, mask, runs, _ = find_mask(runs, settings.masking, settings.cleaning, preview)
        return open_maps(self.maps, space.mesh, (space, mask), settings.cleaning), runs

    def _is_group_sound(self) -> bool:
        record = self._ledger.read(_GROUP)
        return record is not None and self._ledger.is_sound(record)

    def _page(self, components: Components, saved: Params, runs: Runs) -> bytes:
        from .._report.components import build_report  # matplotlib is slow to import

        check = check_components(components, self.settings, runs)
        return str(build_report(components, saved, self.anatomy, check)).encode(errors="replace")

    def _write_subjects(self, components: Components, runs: Runs) -> Iterator[Path]:
        """A subject's map is, at each feature, the mean of the runs that cover it."""
        reader = components.reader
        names = pd.DataFrame({"index": range(1, len(components.maps) + 1)})
        names["name"] = "component_" + names["index"].astype(str)
        regressed = regress(components, self.settings, runs, self.dual_regression, self.amplitude)
        for path, own_runs in groupby(regressed, lambda pair: self._maps(pair[0])):
            contents: dict[Path, Content] = {}
            total = np.zeros_like(components.maps)
            n_covering = np.zeros(len(reader.sites), np.float32)
            for run, result in own_runs:
                contents[self._courses(run)] = signals_tsv(result.courses, names)
                if result.maps is not None:
                    _require_same_sites(run, result.reader, reader)
                    total += result.maps
                    n_covering += result.is_covered
            if self.dual_regression:
                mean = reader.scatter(total / n_covering.clip(1))
                images = reader.space.map_files(path.name, mean)
                contents |= {path.with_name(name): image for name, image in images.items()}
            yield from self._ledger.write(f"{_SUBJECTS}/{stem_of(path.name)}", {}, contents)

    def _maps(self, run: Run) -> Path:
        owner = f"sub-{run.files.entities['sub']}" if run.files else f"run-{run.index + 1}"
        return self.path.with_name(f"{owner}_{self.path.name}")

    def _courses(self, run: Run) -> Path:
        owner = name_of(run.files.entities) if run.files else f"run-{run.index + 1}"
        return self.path.with_name(f"{owner}_{self._stem}_timeseries.tsv")

    def _earlier_files(self) -> list[Path]:
        """The subjects' files and the report of maps from before there were records."""
        if self._ledger.read(_GROUP) or not self.path.with_name(f"{self._stem}.json").exists():
            return []
        stem, ending = map(re.escape, (self._stem, self.path.name.removeprefix(self._stem)))
        owner = r"(sub|run)-[a-zA-Z0-9]+(_[a-z]+-[a-zA-Z0-9+]+)*"
        ours = re.compile(rf"{owner}_{stem}((_hemi-[LR])?{ending}|_timeseries\.tsv)|{stem}\.html")
        return [path for path in self.path.parent.iterdir() if ours.fullmatch(path.name)]


def _require_same_sites(run: Run, found: Reader, expected: Reader) -> None:
    if found.space.key != expected.space.key:
        raise ValueError(
            f"{run.name} is not on the grid of the other runs, so their maps cannot be averaged. "
            "Resample it; --target-affine does so."
        )
