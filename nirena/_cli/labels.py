"""The commands that write label images: parcellate, adapt and coarsen."""

import argparse
from collections.abc import Iterator
from pathlib import Path

from .._arguments.checks import check_amount
from .._arguments.settings import Settings
from .._files.names import SUFFIX, stem_of
from .._pipeline import coarsening, extraction, fitting, overlap, reshaping
from .._reading.runs import Runs
from .._results import saving
from .._results.atlases import Atlas, open_atlas
from .._results.lut import LUT_FORMATS
from .._results.parcels import Parcels
from .._spaces import Space, load_meshes
from .._study.adapting import Adapting
from . import say
from .folders import chosen_atlas, or_up_to_date, request_for
from .inputs import (
    is_folder,
    load_parcels,
    open_inputs,
    params_of,
    prepare_outputs,
    settings_of,
)
from .reports import report_path, write_report


def parcellate(args: argparse.Namespace) -> Iterator[Path]:
    settings = settings_of(args, params_of(args))
    runs = open_inputs(args, load_meshes(settings.masking.mesh), settings)
    output = LabelOutput(args, args.output, runs)
    parcels, _, runs = fitting.fit(settings, runs, keep=bool(output.report))
    if parcels.provenance.advice:
        say(parcels.provenance.advice)
    yield from output.write(parcels, settings, runs)


def coarsen(args: argparse.Namespace) -> Iterator[Path]:
    fine, settings = load_parcels(args, args.parcels)
    runs = open_inputs(args, fine.space.mesh, settings)
    output = LabelOutput(args, args.output, runs)
    yield from output.write(
        coarsening.coarsen(fine, settings, runs, args.n_parcels), settings, runs
    )


def adapt(args: argparse.Namespace) -> Iterator[Path]:
    if is_folder(args) and not SUFFIX.search(args.output.name):
        yield from _adapt_folder(args)
        return
    atlas, settings = load_parcels(args, args.parcels)
    runs = open_inputs(args, atlas.space.mesh, settings)
    output = LabelOutput(args, args.output, runs)
    yield from output.write(reshaping.adapt(atlas, settings, runs, args.prior), settings, runs)


def _adapt_folder(args: argparse.Namespace) -> Iterator[Path]:
    if isinstance(args.report, Path):
        raise ValueError("each subject's report goes beside their atlas. Pass --report alone.")
    check_amount("prior", min(args.prior, 1))
    atlas = chosen_atlas(args, args.parcels)
    request = request_for(args, prior=args.prior, report=bool(args.report))
    names_from = _names_from(args, atlas.parcels.space)
    yield from or_up_to_date(
        Adapting(request, atlas, tuple(args.tables), names_from).run(), args.output
    )


def _names_from(args: argparse.Namespace, space: Space) -> Atlas | None:
    if not args.names_from:
        return None
    atlas = open_atlas(args.names_from, space.mesh, bool(args.split_hemispheres))
    overlap.regions_on(space, atlas)  # which fails now if they do not overlap
    return atlas


class LabelOutput:
    """A label image and its report. Making one refuses whatever could not be written later."""

    def __init__(self, args: argparse.Namespace, path: Path, runs: Runs) -> None:
        self.args = args
        self.path = path
        space = runs.usable[0].sources[0].space
        stem = stem_of(path.name)
        saving.check_name(path, space)

        self.names_from = _names_from(args, space)

        endings = [".tsv", ".json", *(LUT_FORMATS[table][0] for table in args.tables)]
        outputs = [path, *(path.with_name(stem + ending) for ending in endings)]
        self.report = report_path(args, path.with_name(f"{stem}.html"))
        if self.report:
            outputs.append(self.report)
        prepare_outputs(outputs, runs, args)

    def named(self, parcels: Parcels) -> Parcels:
        """With the regions of ``--names-from``."""
        return overlap.with_regions(parcels, self.names_from) if self.names_from else parcels

    def save(self, parcels: Parcels, settings: Settings) -> list[Path]:
        return saving.save(self.path, parcels, settings, self.args.tables, self.args.overwrite)

    def write(self, parcels: Parcels, settings: Settings, runs: Runs) -> Iterator[Path]:
        """The files, and the report, for which the runs are read unless they are held."""
        parcels = self.named(parcels)
        yield from self.save(parcels, settings)
        if self.report:
            check = extraction.check_quality(parcels, settings, runs)
            yield write_report(self.report, parcels, settings, check, runs.usable, self.args)
