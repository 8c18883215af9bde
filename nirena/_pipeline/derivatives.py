"""From fMRIPrep's runs to a BIDS derivatives folder, named as XCP-D names its own."""

import hashlib
import re
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from itertools import compress
from pathlib import Path

import numpy as np
import pandas as pd

from .._arguments.settings import Params, Settings
from .._core.kernels import Array
from .._files.atomic import refuse_existing, write_file, write_set
from .._files.names import entities_of, stem_of
from .._files.space_names import may_agree, space_name_of, template_of
from .._files.tables import read_json
from .._reading.fmriprep import OF_THE_SPACE, name_of
from .._reading.opening import open_runs
from .._reading.run_files import RunFiles
from .._reading.runs import Run
from .._results import saving
from .._results.parcels import Parcels
from .._results.sidecars import generated_by, to_json
from .._results.signals import coverage_tsv, matrix_tsv, signals_tsv
from .._spaces import Space
from .connectomes import connectome
from .extraction import RunSignals, extract
from .fitting import describe_confounds
from .quality_check import QualityCheck, RunQuality

_SIGNALS, _COVERAGE = "stat-mean_timeseries", "stat-coverage_bold"
_MATRICES = {
    "correlation": "stat-pearsoncorrelation_relmat",
    "partial": "stat-partialcorrelation_relmat",
}


def label_of(atlas: str) -> str:
    """The atlas's name in a BIDS file name."""
    entities = entities_of(atlas)
    stem = stem_of(Path(atlas).name)
    return (
        entities.get("atlas") or entities.get("seg") or re.sub("[^a-zA-Z0-9]", "", stem) or "atlas"
    )


def space_of(run: RunFiles) -> dict[str, str]:
    return {key: value for key, value in run.entities.items() if key in OF_THE_SPACE}


def subject_atlas(folder: Path, run: RunFiles, label: str, space: Space) -> Path:
    """Under anat, since BIDS would want a task's name under func."""
    stem = name_of({"sub": run.entities["sub"], **space_of(run), "seg": label})
    return folder / f"sub-{run.entities['sub']}/anat/{stem}_dseg{space.label_suffixes[0]}"


def start_dataset(folder: Path, overwrite: bool) -> Iterator[Path]:
    path = folder / "dataset_description.json"
    if path.exists() and not _is_ours(_record(path)):
        raise FileExistsError(f"{folder} holds another program's data set. Choose another folder.")
    description = {
        "Name": "Parcel signals",
        "BIDSVersion": "1.11.0",
        "DatasetType": "derivative",
        "GeneratedBy": generated_by(),
    }
    if overwrite or not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        write_file(path, to_json(description))
        yield path


@dataclass
class Derivatives:
    """One atlas's files in a folder. ``write`` does only what is missing or stale."""

    folder: Path
    result: Parcels
    settings: Settings
    label: str
    connectome: str | None
    overwrite: bool
    inspection: QualityCheck
    own: Path | None = None  # the atlas's file, if it is one subject's
    methods: set[str] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)

    def write(self, runs: Sequence[RunFiles]) -> Iterator[Path]:
        kinds = [_SIGNALS, _COVERAGE, *([_MATRICES[self.connectome]] if self.connectome else [])]
        for path in (self._path(run, kind) for run in runs for kind in kinds):
            refuse_existing([path], self.overwrite or _is_ours(_record(path)))
        done = [
            not self.overwrite and all(self._is_fresh(run, k) for k in kinds[:2]) for run in runs
        ]
        stale = [place for place, fresh in enumerate(done) if not fresh]
        mesh = self.result.space.mesh
        opened = (
            open_runs([runs[place] for place in stale], mesh, self.settings, may_skip_all=any(done))
            if stale
            else None
        )
        yield from start_dataset(self.folder, self.overwrite)
        yield from self._write_atlas(runs[0])
        if opened:
            self.warnings += opened.warnings
            for run, found in extract(self.result, self.settings, opened, with_homogeneity=True):
                yield from self._write_run(runs[stale[run.index]], run, found)
                done[stale[run.index]] = True
        for files in compress(runs, done):
            yield from self._finish(files)

    @cached_property
    def _atlas(self) -> str:
        parcels = self.result
        return _digest(parcels.labels().tobytes(), tuple(parcels.lut["name"]), parcels.space.key)

    def _write_atlas(self, run: RunFiles) -> Iterator[Path]:
        space, own_space = space_of(run), self.result.provenance.space_name
        if own_space and not may_agree(own_space, space_name_of(_inputs(run)[0])):
            space = {"space": template_of(own_space)}
        stem = name_of({"atlas": self.label, **space})
        suffix = self.result.space.label_suffixes[0]
        path = self.folder / f"atlases/atlas-{self.label}/{stem}_dseg{suffix}"
        if self.own:
            path = subject_atlas(self.folder, run, self.label, self.result.space)
            if path.resolve() == self.own.resolve():
                return
        contents = saving.label_files(path, self.result, self.settings, ())
        paths = {path.with_name(name): content for name, content in contents.items()}
        if not all(each.is_file() and each.read_bytes() == paths[each] for each in paths):
            write_set(path, contents, overwrite=True)
            yield from paths

    def _write_run(self, files: RunFiles, run: Run, found: RunSignals) -> Iterator[Path]:
        timeline, lut = run.timeline, self.result.lut
        cleaning = asdict(self.settings.cleaning)
        record = {
            "Sources": [str(path) for path in _inputs(files)],
            "Atlas": self.result.provenance.loaded_from,
            "RepetitionTime": timeline.t_r,
            "Denoising": files.denoise or None,
            "Confounds": [] if timeline.confounds is None else list(timeline.confounds),
            "CensoredVolumes": np.flatnonzero(~timeline.is_kept),
            "Filter": {"HighPass": cleaning.pop("high_pass"), "LowPass": cleaning.pop("low_pass")},
            "Settings": cleaning | {"scaling": self.settings.scaling},
            "DegreesOfFreedom": run.degrees_of_freedom,
            "MinCoverage": self.settings.min_coverage,
            "Methods": describe_confounds([run]),
            "Quality": {
                k: None if v != v else v
                for k, v in found.quality(run, self.result)._asdict().items()
            },
        }
        yield from self._write(files, _COVERAGE, [coverage_tsv(found.coverage, lut)], record)
        yield from self._write(files, _SIGNALS, [signals_tsv(found.signals, lut)], record)

    def _finish(self, run: RunFiles) -> Iterator[Path]:
        """From the files, so that a run that was done earlier counts like one done now."""
        path = self._path(run, _SIGNALS)
        record = _record(path)
        signals: Array = pd.read_csv(path, sep="\t", skip_blank_lines=False).to_numpy(np.float32)
        row: Params = {
            key: np.nan if value is None else value for key, value in record["Quality"].items()
        }
        self.inspection = self.inspection.with_run(RunQuality(**row), signals)
        self.methods.add(record["Methods"])
        for measure, kind in _MATRICES.items():
            # A matrix from earlier signals is made again, whether or not it is asked for now.
            wanted = measure == self.connectome or _is_ours(_record(self._path(run, kind)))
            if wanted and (self.overwrite or not self._is_fresh(run, kind)):
                table = matrix_tsv(connectome(signals, measure), self.result.lut)
                yield from self._write(run, kind, table, record)

    def _path(self, run: RunFiles, kind: str) -> Path:
        levels = [f"{key}-{run.entities[key]}" for key in ("sub", "ses") if key in run.entities]
        name = f"{name_of(run.entities)}_seg-{self.label}_{kind}.tsv"
        return self.folder.joinpath(*levels, "func", name)

    def _write(
        self, run: RunFiles, kind: str, lines: Iterable[bytes], record: Params
    ) -> Iterator[Path]:
        """The JSON comes last, and vouches for the table by its checksum."""
        path = self._path(run, kind)
        path.parent.mkdir(parents=True, exist_ok=True)
        write_file(path, lines)
        marks = {"GeneratedBy": generated_by(), "Inputs": self._recipe(run), "Sum": _sum(path)}
        write_file(path.with_suffix(".json"), to_json(record | marks))
        yield from (path, path.with_suffix(".json"))

    def _is_fresh(self, run: RunFiles, kind: str) -> bool:
        path = self._path(run, kind)
        record = _record(path)
        return (
            path.is_file()
            and record.get("Inputs") == self._recipe(run)
            and record.get("Sum") == _sum(path)
        )

    def _recipe(self, run: RunFiles) -> str:
        """Changes with anything that the signals depend on."""
        read = [*_inputs(run), run.confounds, run.confounds.with_suffix(".json")]
        stamps = [(str(p), p.stat().st_size, p.stat().st_mtime_ns) for p in read if p.exists()]
        asked = asdict(self.settings.cleaning), self.settings.scaling, self.settings.min_coverage
        own = run.t_r, run.denoise, run.columns
        return _digest(to_json({"": [stamps, asked, own, self._atlas, generated_by()]}))


def _inputs(run: RunFiles) -> list[Path]:
    images = list(run.img) if isinstance(run.img, tuple) else [run.img]
    return [*images, *filter(None, [run.mask]), *[run.confounds] * bool(run.denoise or run.columns)]


def _record(path: Path) -> Params:
    try:
        return read_json(path.with_suffix(".json"))
    except (ValueError, OSError):
        return {}


def _is_ours(record: Params) -> bool:
    return "nirena" in str(record.get("GeneratedBy"))


def _digest(content: bytes, *more: Hashable) -> str:
    return hashlib.sha256(content + repr(more).encode()).hexdigest()[:24]


def _sum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:24]
