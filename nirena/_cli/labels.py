"""The commands that write label images: parcellate, adapt and coarsen."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from .._arguments.settings import Settings
from .._files.names import SUFFIX, stem_of
from .._pipeline import derivatives, extraction, fitting, overlap, reshaping
from .._reading.opening import open_runs
from .._reading.runs import BAD_FILE, Runs
from .._results import saving
from .._results.atlases import Atlas, open_atlas
from .._results.lut import LUT_FORMATS
from .._results.parcels import Parcels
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
    runs = open_inputs(args, load_meshes(settings.masking.mesh), settings)
    output = _LabelOutput(args, args.output, runs)
    parcels, _, runs = fitting.fit(settings, runs, keep=bool(output.report))
    if parcels.provenance.advice:
        say(parcels.provenance.advice)
    yield from output.write(parcels, settings, runs)


def coarsen(args: argparse.Namespace) -> Iterator[Path]:
    fine, settings = load_parcels(args, args.parcels)
    runs = open_inputs(args, fine.space.mesh, settings)
    output = _LabelOutput(args, args.output, runs)
    yield from output.write(reshaping.coarsen(fine, settings, runs, args.n_parcels), settings, runs)


def adapt(args: argparse.Namespace) -> Iterator[Path]:
    atlas, settings = load_parcels(args, args.parcels)
    space = atlas.space
    if SUFFIX.search(args.output.name) or not is_folder(args):
        runs = open_inputs(args, space.mesh, settings)
        output = _LabelOutput(args, args.output, runs)
        yield from output.write(reshaping.adapt(atlas, settings, runs, args.prior), settings, runs)
        return
    if isinstance(args.report, Path):
        raise ValueError("each subject's report goes beside their atlas. Pass --report alone.")
    label = derivatives.label_of(args.parcels) + "Adapted"
    outputs = {}
    for subject, files in by_subject(find_runs(args)).items():
        path = derivatives.subject_atlas(args.output, files[0], label, space)
        try:
            runs = open_runs(files, space.mesh, settings)
            outputs[subject] = _LabelOutput(args, path, runs), runs
        except BAD_FILE as error:
            skip_or_raise(args, subject, error)
    yield from derivatives.start_dataset(args.output, args.overwrite)
    for subject, (output, runs) in outputs.items():
        try:
            adapted = reshaping.adapt(atlas, settings, runs, args.prior)
            yield from output.write(adapted, settings, runs)
        except BAD_FILE as error:
            skip_or_raise(args, subject, error)


class _LabelOutput:
    """A label image and its report. Making one refuses whatever could not be written later."""

    def __init__(self, args: argparse.Namespace, path: Path, runs: Runs) -> None:
        self.args = args
        self.path = path
        space = runs.usable[0].sources[0].space
        stem = stem_of(path.name)
        saving.check_name(path, space)

        self.names_from: Atlas | None = None
        if args.names_from:
            self.names_from = open_atlas(args.names_from, space.mesh, bool(args.split_hemispheres))
            overlap.regions_on(space, self.names_from)  # which fails now if they do not overlap

        endings = [".tsv", ".json", *(LUT_FORMATS[table][0] for table in args.tables)]
        outputs = [path, *(path.with_name(stem + ending) for ending in endings)]
        self.report = report_path(args, path.with_name(f"{stem}.html"))
        if self.report:
            outputs.append(self.report)
        prepare_outputs(outputs, runs, args)

    def write(self, parcels: Parcels, settings: Settings, runs: Runs) -> Iterator[Path]:
        if self.names_from:
            regions = overlap.overlap(parcels, self.names_from)[overlap.OVERLAP_COLUMNS]
            parcels = replace(parcels, lut=parcels.lut.join(regions.round({"share": 3})))
        yield from saving.save(self.path, parcels, settings, self.args.tables, self.args.overwrite)
        if self.report:
            check = extraction.check_quality(parcels, settings, runs)
            yield write_report(self.report, parcels, settings, check, runs.usable, self.args)
