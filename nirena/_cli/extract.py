"""``nirena extract``: to named files, or from a folder to a folder."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from html import escape
from pathlib import Path

from .._arguments.settings import Settings
from .._arguments.warning_log import collect_warnings
from .._files.atomic import refuse_existing, write_file
from .._files.names import stem_of
from .._pipeline import derivatives, extraction, fitting
from .._pipeline.connectomes import connectome
from .._pipeline.quality_check import QualityCheck
from .._reading.opening import open_runs
from .._reading.run_files import RunFiles
from .._reading.runs import BAD_FILE
from .._results.parcels import Parcels
from .._results.signals import SUFFIXES, matrix_tsv, write_signals
from . import say
from .inputs import find_runs, is_folder, load_parcels, open_inputs, prepare_outputs
from .reports import report_path, write_report
from .subjects import by_subject, own_atlas, skip_or_raise


def extract(args: argparse.Namespace) -> Iterator[Path]:
    to_files = args.output.name.lower().endswith(SUFFIXES)
    if not to_files and not is_folder(args):
        raise ValueError(f"-o {args.output} must end in .tsv or, for CIFTI, .ptseries.nii.")
    yield from _extract_files(args) if to_files else _extract_folder(args)


def _extract_files(args: argparse.Namespace) -> Iterator[Path]:
    result, settings = load_parcels(args, args.parcels)
    parcels, inspection, paths = result, QualityCheck(), {}
    runs = open_inputs(args, parcels.space.mesh, settings)
    for run in runs.usable:
        name = str(args.output).replace("{name}", stem_of(Path(run.sources[0].name).name))
        paths[run.index] = Path(name.replace("{index}", str(run.index + 1)))
    if len(set(paths.values())) < len(paths):
        raise ValueError(
            f"{len(paths)} runs cannot share the name {args.output}. Put {{index}} in it, as in "
            "-o 'signals/{index}.tsv', or {name} if the files' names all differ."
        )
    table = Path(f"{stem_of(args.parcels)}.tsv")
    if table.resolve() in map(Path.resolve, paths.values()):
        raise ValueError(f"{table} is for the parcels' names. Choose another name for the output.")
    first = next(iter(paths.values()))
    report = report_path(
        args, _beside(first, ".html") if len(paths) == 1 else first.with_name("report.html")
    )
    matrices = {
        index: _beside(path, "_relmat.tsv") for index, path in paths.items() if args.connectome
    }
    prepare_outputs([*paths.values(), *matrices.values(), *filter(None, [report])], runs, args)
    with collect_warnings(runs.warnings) as warnings:
        for run, found in extraction.extract(result, settings, runs, with_homogeneity=bool(report)):
            write_signals(paths[run.index], found.signals, parcels, run.sources[0].space.timing)
            yield paths[run.index]
            if matrices:
                lines = matrix_tsv(connectome(found.signals, args.connectome), parcels.lut)
                write_file(matrices[run.index], lines)
                yield matrices[run.index]
            if report:
                inspection = inspection.with_run(found.quality(run, parcels), found.signals)
    if report:
        result = _told(result.with_warnings(warnings), fitting.describe_confounds(runs.usable))
        yield write_report(report, result, settings, inspection, runs.usable, args)


def _beside(signals: Path, ending: str) -> Path:
    return signals.with_name(signals.stem.removesuffix(".ptseries") + ending)


def _told(result: Parcels, confounds: str) -> Parcels:
    """With the confounds of this extraction, in place of those of the fit."""
    return replace(
        result,
        provenance=replace(result.provenance, had_confounds=False, confounds_description=confounds),
    )


def _extract_folder(args: argparse.Namespace) -> Iterator[Path]:
    runs, inspection = find_runs(args), QualityCheck()
    jobs = _own_atlases(args, runs) if Path(args.parcels).is_dir() else {args.parcels: runs}
    label, subjects = derivatives.label_of(next(iter(jobs))), set(by_subject(runs))
    # Jobs for one subject each must not write over each other's report.
    owner = f"sub-{subjects.pop()}_" if args.participant_label and len(subjects) == 1 else ""
    args.report = True if args.report is None else args.report
    report = report_path(args, args.output / f"{owner}seg-{label}_report.html")
    if report and report.is_file() and b"<title>Parcellation report" not in report.read_bytes():
        refuse_existing([report], args.overwrite)
    written, notes, methods = False, list[str](), set[str]()
    for atlas, some in jobs.items():
        result, settings = load_parcels(args, atlas)
        own = None if atlas == args.parcels else Path(atlas)
        writer = derivatives.Derivatives(
            args.output, result, settings, label, args.connectome, args.overwrite, inspection, own
        )
        with collect_warnings(result.provenance.warnings) as warnings:
            for path in writer.write(some):
                written = True
                yield path
        notes += warnings + writer.warnings
        inspection = writer.inspection
        methods |= writer.methods
    result = result.with_warnings(notes)
    if not written:
        say(f"all {len(inspection.rows)} runs are up to date in {args.output}.")
    if report and (written or args.anatomy or not _lists(report, inspection)):
        with collect_warnings(quiet=True):
            images = [run.img if isinstance(run.img, tuple) else [run.img] for run in runs[:4]]
            shown = open_runs(
                images, result.space.mesh, Settings.of({"on_error": "skip"}), may_skip_all=True
            )
        result = _told(result, max(methods, key=lambda told: (len(told), told)))
        yield write_report(report, result, settings, inspection, shown.usable, args)


def _own_atlases(args: argparse.Namespace, runs: list[RunFiles]) -> dict[str, list[RunFiles]]:
    """The runs for each subject's atlas. Whatever is missing is named now, before any work."""
    jobs = {}
    for subject, some in by_subject(runs).items():
        try:
            atlas = str(own_atlas(Path(args.parcels), some[0]))
            result, settings = load_parcels(args, atlas)
            with collect_warnings(quiet=True):
                if open_runs(some, result.space.mesh, settings).usable:
                    jobs[atlas] = some
        except BAD_FILE as error:
            skip_or_raise(args, subject, error)
    if not jobs:
        raise ValueError(f"no subject has both runs and an atlas in {args.parcels}. Check both.")
    return jobs


def _lists(report: Path, inspection: QualityCheck) -> bool:
    """Whether an earlier report is of these runs."""
    text = report.read_text("utf-8") if report.is_file() else ""
    return f" of {len(inspection.rows)} runs " in text and all(
        escape(row.name) in text for row in inspection.rows
    )
