"""``ica``: which files of a folder are written, kept or removed.

Subjects' files belong to the group's maps, and go when those are replaced. A fit always replaces
them. Jobs that are given the same maps and settings share them, and keep each other's files.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path

from .._arguments.settings import Params, Settings
from .._arguments.warning_log import warn
from .._files.atomic import write_file
from .._files.locks import locked
from .._files.names import stem_of
from .._finding.entities import space_entities
from .._finding.run_files import RunFiles
from .._masks.choosing import find_mask
from .._reading.preview import Preview
from .._reading.runs import Runs
from .._results import companions
from .._results.pairs import hemispheres_of
from .._study.records.checksums import digest
from .._study.records.ledger import Ledger, Record, as_json
from . import components as component_files
from .component_check import check_components
from .components import Components
from .fitting import fit_ica
from .foreign_maps import open_maps
from .regression import regress, regression_steps
from .subject_files import SubjectFiles
from .unmixing import IcaOptions

_GROUP = "group"  # its name in the ledger, and the kind of the subjects' records
_SUBJECTS = "subjects"
_MOST_NAMED = 6


@dataclass(frozen=True)
class IcaOutputs:
    """The files of one call."""

    path: Path  # of the group's maps
    settings: Settings
    options: IcaOptions
    dual_regression: bool
    amplitude: bool
    report: Path | None
    anatomy: Path | None
    maps: list[str] | None  # to use in place of a fit
    found: list[RunFiles]  # in the folder; none if the runs were listed
    inputs: Params  # stamps of those under "runs", and of the other files
    overwrite: bool

    def paths(self, runs: Runs) -> list[Path]:
        """What would be written."""
        return [*self._group_paths(), *_with_pairs(self._subject_paths(runs))]

    def own_paths(self, runs: Runs) -> list[Path]:
        """Those that come from this very call, perhaps a killed one, or that jobs share."""
        group = self._ledger.read(_GROUP)
        if not self.found or group is None:
            return []
        if group.made_from == self._made_from:
            return self.paths(runs)
        if not self._shares(group):
            return []
        has_report = _report_of(group) == self.report
        shared = [path for path in self._group_paths() if has_report or path != self.report]
        begun = [path for path in self._subject_paths(runs) if self._was_begun(path)]
        return [*shared, *_with_pairs(begun)]

    def is_fresh(self, runs: Runs) -> bool:
        group = self._ledger.read(_GROUP)
        if not self.found or group is None or not self._is_whole(group):
            return False
        if group.made_from != self._made_from and not self._shares(group):
            return False
        names = map(_record_name, self._subject_paths(runs))
        return all(self._ledger.is_fresh(name, self._call) for name in names)

    def write(self, runs: Runs) -> Iterator[Path]:
        """Yields the paths written."""
        components, runs = self._components(runs)
        yield from self._write_group(components, runs)
        if not (self.dual_regression or self.maps):
            return

        regressed = regress(components, self.settings, runs, self.dual_regression, self.amplitude)
        written = set()
        for path, contents in self._subjects.contents(components, regressed):
            written.add(_record_name(path))
            yield from self._ledger.write(_record_name(path), self._call, contents)
        self._warn_of_kept(written)

    @property
    def _stem(self) -> str:
        return stem_of(self.path.name)

    @property
    def _ledger(self) -> Ledger:
        return Ledger(self.path.parent, f"ica_{self._stem}")

    @cached_property
    def _subjects(self) -> SubjectFiles:
        return SubjectFiles(self.path, self.found, self.dual_regression)

    @cached_property
    def _made_from(self) -> Params:
        saved = self.options.saved(self.settings) | asdict(self.settings.cleaning)
        outputs = self.dual_regression, self.amplitude, str(self.report), str(self.anatomy)
        memory = self.settings.resources.max_memory
        return as_json(
            {"inputs": self.inputs, "options": saved, "outputs": outputs, "max_memory": memory}
        )

    @cached_property
    def _call(self) -> Params:
        """What each subject's record says that it was made from."""
        return {"call": digest(self._made_from)}

    @cached_property
    def _basis(self) -> str | None:
        """What jobs must agree on to share the group's files. A fit shares with none."""
        if not self.maps:
            return None
        inputs = {key: value for key, value in self.inputs.items() if key != "runs"}
        space = [space_entities(run.entities) for run in self.found[:1]]
        return digest([inputs, space, self.path.name, self._made_from["options"], self.amplitude])

    def _shares(self, group: Record) -> bool:
        return self._basis is not None and group.findings.get("basis") == self._basis

    def _is_whole(self, group: Record) -> bool:
        """Whether the group's files are as they were written, with the report if one is wanted."""
        has_report = not self.report or (_report_of(group) == self.report and self.report.is_file())
        return has_report and self._ledger.is_sound(group)

    def _was_begun(self, path: Path) -> bool:
        record = self._ledger.read(_record_name(path))
        return record is not None and record.made_from == self._call

    def _group_paths(self) -> list[Path]:
        ending = self.path.name.removeprefix(self._stem)
        mask = self.path.with_name(f"{self._stem}_mask{ending}")
        paths = [*_with_pairs([self.path, mask]), self.path.with_name(f"{self._stem}.json")]
        return [*paths, self.report] if self.report else paths

    def _subject_paths(self, runs: Runs) -> list[Path]:
        if not (self.dual_regression or self.maps):
            return []
        paths = (path for run in runs.usable for path in self._subjects.paths(run))
        return list(dict.fromkeys(paths))

    def _components(self, runs: Runs) -> tuple[Components, Runs]:
        """Given maps are brought into the mask that a fit would have."""
        settings = self.settings
        if not self.maps:
            return fit_ica(settings, self.options, runs)
        with Preview() as preview:
            space, mask, runs, _ = find_mask(runs, settings.masking, settings.cleaning, preview)
        components = open_maps(self.maps, space.mesh, (space, mask), settings.cleaning)
        provenance = replace(components.provenance, warnings=runs.warnings, left_out=runs.left_out)
        return replace(components, provenance=provenance), runs

    def _write_group(self, components: Components, runs: Runs) -> list[Path]:
        saved = self.options.saved(self.settings, components)
        if self.dual_regression:
            saved["dual_regression"] = "amplitude" if self.amplitude else "z-scores"
        files = component_files.contents_of(self.path, components, saved)
        contents = {self.path.with_name(name): content for name, content in files.items()}
        if self.report:
            contents[self.report] = self._page(components, saved, runs)
        findings = {"basis": self._basis, "mask": digest(components.reader.sites.tolist())}

        with locked(self.path.parent):  # other jobs may be deciding the same
            earlier = self._ledger.read(_GROUP)
            # Listed runs are known only by their place, so another list is another set of files.
            may_keep = self.found or runs.skips_errors
            if not (earlier and may_keep and self._shares(earlier)):
                self._remove_subjects(runs)
                return self._replace_group(contents, findings, earlier)

            if earlier.findings.get("mask") != findings["mask"]:
                warn(
                    f"these runs have another mask than an earlier job's in {self.path.parent}. "
                    f"Each job uses its own, and {self._stem}_mask is that of one job. Pass "
                    "--mask to give all the same."
                )
            if self.overwrite or not self._is_whole(earlier):
                return self._replace_group(contents, findings, earlier)
        return []

    def _replace_group(
        self, contents: dict[Path, bytes], findings: Params, earlier: Record | None
    ) -> list[Path]:
        """A report in another folder is beyond the ledger."""
        beside = {path: contents[path] for path in contents if path.parent == self.path.parent}
        was_there = self.path.with_name(f"{self._stem}.json").exists()
        obsolete = self._unrecorded_files() if was_there and not earlier else []
        self._ledger.write(_GROUP, self._made_from, beside, findings, obsolete)
        for path in contents.keys() - beside.keys():
            write_file(path, contents[path])

        if was_there:
            reports = {companions.report_beside(self.path), _report_of(earlier)} - {self.report}
            companions.warn_of_outdated(sorted(filter(None, reports)), self.path)
        return list(contents)

    def _page(self, components: Components, saved: Params, runs: Runs) -> bytes:
        from .report import build_report  # matplotlib is slow to import

        check = check_components(components, self.settings, runs)
        regressed = tuple(
            regression_steps(components.reader, run, self.dual_regression, self.amplitude)
            for run in runs.usable
            if self.dual_regression or self.maps
        )
        report = build_report(components, saved, self.anatomy, check, regressed)
        return str(report).encode(errors="replace")

    def _remove_subjects(self, runs: Runs) -> None:
        """Names those files that this call does not make again."""
        records = self._ledger.read_all(_SUBJECTS)
        for name in records:
            self._ledger.remove(name)
        coming = {path.name for path in self.paths(runs)}
        lost = [name for record in records.values() for name in record.files if name not in coming]
        if lost:
            warn(f"{self.path} is replaced, so its earlier results are removed: {_listed(lost)}.")

    def _warn_of_kept(self, written: set[str]) -> None:
        """Of this job's subjects, or without a folder of any run."""
        starts = {f"sub-{run.entities['sub']}_" for run in self.found} or {""}
        kept: list[str] = []
        for start in sorted(starts):
            for name, record in self._ledger.read_all(_SUBJECTS, start).items():
                if name not in written:
                    kept += record.files
        if kept:
            warn(f"these files were not made again, and stay as they were: {_listed(kept)}.")

    def _unrecorded_files(self) -> list[Path]:
        """The subjects' files and the report of maps from before there were records."""
        stem, ending = map(re.escape, (self._stem, self.path.name.removeprefix(self._stem)))
        owner = r"(sub|run)-[a-zA-Z0-9]+(_[a-z]+-[a-zA-Z0-9+]+)*"
        ours = re.compile(rf"{owner}_{stem}((_hemi-[LR])?{ending}|_timeseries\.tsv)")
        paths = [path for path in self.path.parent.iterdir() if ours.fullmatch(path.name)]
        report = companions.report_beside(self.path)
        return [*paths, report] if companions.is_ours(report) else paths


def _record_name(path: Path) -> str:
    return f"{_SUBJECTS}/{stem_of(path.name).removesuffix('.tsv')}"


def _report_of(group: Record | None) -> Path | None:
    """Where the call that wrote the group's files put its report."""
    match group and group.made_from.get("outputs"):
        case [_, _, str(report), _] if report != str(None):
            return Path(report)
    return None


def _with_pairs(paths: Iterable[Path]) -> list[Path]:
    return [each for path in paths for each in (path, *hemispheres_of(path))]


def _listed(names: list[str]) -> str:
    shown = ", ".join(names[:_MOST_NAMED])
    return f"{shown} and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else shown
