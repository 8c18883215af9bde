"""The commands that write label images: parcellate, adapt and coarsen."""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from .._arguments.settings import Settings
from .._files.names import SUFFIX, stem_of
from .._pipeline import derivatives, extraction, fitting, overlap, reshaping
from .._reading.masked_run import MaskedRun
from .._reading.runs import BAD_FILE, Runs, open_runs
from .._results import saving
from .._results.atlases import Atlas, open_atlas
from .._results.lut import TABLES
from .._results.parcels import Parcellated
from .._spaces import load_meshes
from . import say
from .inputs import (
    find_runs,
    is_folder,
    load_parcels,
    open_inputs,
    params_of,
    prepare_outputs,
    settings_of,
)
from .reports import report_path, write_report
from .subjects import by_subject, skip_or_raise


def parcellate(args: argparse.Namespace) -> Iterator[Path]:
    settings = settings_of(args, params_of(args))
    runs = open_inputs(args, load_meshes(settings.domain.mesh), settings)
    output = _Output(args, args.output, runs)
    result, _, stores = fitting.fit(settings, runs, keep=bool(output.report))
    if result.facts.advice:
        say(result.facts.advice)
    yield from output.write(result, settings, stores)


def coarsen(args: argparse.Namespace) -> Iterator[Path]:
    start, settings = load_parcels(args, args.parcels)
    output = _Output(args, args.output, open_inputs(args, start.parcels.space.mesh, settings))
    yield from output.write(
        reshaping.coarsen(start, settings, output.runs, args.n_parcels), settings
    )


def adapt(args: argparse.Namespace) -> Iterator[Path]:
    start, settings = load_parcels(args, args.parcels)
    space = start.parcels.space
    if SUFFIX.search(args.output.name) or not is_folder(args):
        output = _Output(args, args.output, open_inputs(args, space.mesh, settings))
        yield from output.write(reshaping.adapt(start, settings, output.runs, args.prior), settings)
        return
    if isinstance(args.report, Path):
        raise ValueError("each subject's report goes beside their atlas. Pass --report alone.")
    label, outputs = derivatives.label_of(args.parcels) + "Adapted", {}
    for subject, runs in by_subject(find_runs(args)).items():
        path = derivatives.subject_atlas(args.output, runs[0], label, space)
        try:
            outputs[subject] = _Output(args, path, open_runs(runs, space.mesh, settings))
        except BAD_FILE as error:
            skip_or_raise(args, subject, error)
    yield from derivatives.start_dataset(args.output, args.overwrite)
    for subject, output in outputs.items():
        try:
            yield from output.write(
                reshaping.adapt(start, settings, output.runs, args.prior), settings
            )
        except BAD_FILE as error:
            skip_or_raise(args, subject, error)


class _Output:
    """A label image and its report. Making one refuses whatever could not be written later."""

    def __init__(self, args: argparse.Namespace, path: Path, runs: Runs) -> None:
        self.args, self.path, self.runs = args, path, runs
        space, stem = runs.good[0].sources[0].space, stem_of(path.name)
        saving.check_name(path, space)
        self.reference: Atlas | None = None
        if args.names_from:
            self.reference = open_atlas(args.names_from, space.mesh, bool(args.split_hemispheres))
            overlap.regions_on(space, self.reference)
        self.report = report_path(args, path.with_name(f"{stem}.html"))
        endings = [".tsv", ".json", *(TABLES[table][0] for table in args.tables)]
        beside = [path.with_name(stem + ending) for ending in endings]
        prepare_outputs([path, *beside, *filter(None, [self.report])], runs, args)

    def write(
        self, result: Parcellated, settings: Settings, stores: Sequence[MaskedRun] = ()
    ) -> Iterator[Path]:
        if self.reference:
            overlap.check_atlas_space(result.facts.space_name, self.reference)
            places = overlap.overlap(result.parcels, self.reference)[overlap.OVERLAP_COLUMNS]
            lut = result.parcels.lut.join(places.round({"share": 3}))
            result = replace(result, parcels=replace(result.parcels, lut=lut))
        yield from saving.save(self.path, result, settings, self.args.tables, self.args.overwrite)
        if self.report:
            inspection = extraction.inspect_runs(result, settings, self.runs, stores)
            yield write_report(self.report, result, settings, inspection, self.runs.good, self.args)
