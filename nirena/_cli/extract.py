"""``nirena extract``: to named files, or from a folder to a folder."""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from .._arguments.warning_log import collect_warnings
from .._files.atomic import write_file
from .._files.names import stem_of
from .._reading.runs import Runs
from .._results.signals import SUFFIXES, matrix_tsv, write_signals
from .._signals import all_runs
from .._signals.connectomes import connectome, require_room
from .._signals.quality_check import QualityCheck
from .folders import chosen_atlas, or_up_to_date, request_for
from .inputs import is_folder, load_parcels, open_inputs, prepare_outputs
from .reports import report_path, write_report


def extract(args: argparse.Namespace) -> Iterator[Path]:
    if args.output.name.lower().endswith(SUFFIXES):
        yield from _extract_to_files(args)
    elif is_folder(args):
        from .._study.older.extract import extract_folder

        request = request_for(
            args, measure=args.connectome, report=args.report in (None, True) or args.report
        )
        written = extract_folder(request, args.parcels, partial(chosen_atlas, args))
        yield from or_up_to_date(written, args.output)
    else:
        raise ValueError(f"-o {args.output} must end in .tsv or, for CIFTI, .ptseries.nii.")


def _extract_to_files(args: argparse.Namespace) -> Iterator[Path]:
    parcels, settings = load_parcels(args, args.parcels)
    runs = open_inputs(args, parcels.space.mesh, settings)
    paths = _signal_paths(args, runs)
    matrices = {}
    if args.connectome:
        require_room(parcels.name, parcels.groups.count, with_mean=False)
        matrices = {index: _beside(path, "_relmat.tsv") for index, path in paths.items()}
    first, *others = paths.values()
    report = report_path(
        args, first.with_name("report.html") if others else _beside(first, ".html")
    )
    prepare_outputs(
        [*paths.values(), *matrices.values(), *([report] if report else [])], runs, args
    )

    check = QualityCheck(args.connectome or "correlation")
    left_out = list(runs.left_out)
    with collect_warnings(runs.warnings) as warnings:
        for run, extracted in all_runs.extract(parcels, settings, runs, bool(report), left_out):
            write_signals(paths[run.index], extracted.signals, parcels, run.sources[0].space.timing)
            yield paths[run.index]

            if matrices:
                lines = matrix_tsv(connectome(extracted.signals, args.connectome), parcels.lut)
                write_file(matrices[run.index], lines)
                yield matrices[run.index]
            if report:
                row = extracted.quality(run, parcels)
                check = check.with_run(row, extracted.signals, extracted.steps)

    if report:
        check = check.with_left_out(left_out)
        yield write_report(
            report, parcels.with_warnings(warnings), settings, check, runs.usable, args
        )


def _signal_paths(args: argparse.Namespace, runs: Runs) -> dict[int, Path]:
    """By the index of the run."""
    paths = {}
    for run in runs.usable:
        name = str(args.output).replace("{name}", stem_of(Path(run.sources[0].name).name))
        paths[run.index] = Path(name.replace("{index}", str(run.index + 1)))
    if len(set(paths.values())) < len(paths):
        raise ValueError(
            f"{len(paths)} runs cannot share the name {args.output}. Put {{index}} in it, as in "
            '-o "signals/{index}.tsv", or {name} if no two files have one name.'
        )
    table = Path(f"{stem_of(args.parcels)}.tsv")
    if table.resolve() in map(Path.resolve, paths.values()):
        raise ValueError(f"{table} is for the parcels' names. Choose another name for the output.")
    return paths


def _beside(signals: Path, ending: str) -> Path:
    return signals.with_name(signals.stem.removesuffix(".ptseries") + ending)
