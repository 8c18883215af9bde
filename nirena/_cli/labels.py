"""The commands that write label images: parcellate, adapt and coarsen."""

import argparse
from collections.abc import Iterator
from pathlib import Path

from .._arguments.checks import check_amount
from .._arguments.settings import Settings
from .._files.atomic import refuse_existing, write_file
from .._files.names import SUFFIX, stem_of
from .._parcels import adapting, coarsening, fitting, overlap
from .._reading.runs import Runs
from .._results import companions, saving
from .._results.atlases.opening import Atlas, open_atlas
from .._results.lut import LUT_FORMATS
from .._results.parcels import Parcels
from .._signals import all_runs
from .._spaces import Space, load_meshes
from .._study.older.adapt import Adapting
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
from .reports import report_page, report_path
from .unfinished import Unfinished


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
    yield from output.write(adapting.adapt(atlas, settings, runs, args.prior), settings, runs)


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
    """A label image, and the scores and report that follow it.

    Making one refuses whatever could not be written later. If the command is stopped before the
    last of its files, the same command may write them again.
    """

    def __init__(
        self, args: argparse.Namespace, path: Path, runs: Runs, scores: Path | None = None
    ) -> None:
        self.args = args
        self.path = path
        space = runs.usable[0].sources[0].space
        stem = stem_of(path.name)
        saving.check_name(path, space)

        self.names_from = _names_from(args, space)

        endings = [".tsv", ".json", *(LUT_FORMATS[table][0] for table in args.tables)]
        outputs = [path, *(path.with_name(stem + ending) for ending in endings)]
        self.report = report_path(args, companions.report_beside(path))
        self._following = [each for each in (scores, self.report) if each]
        outputs += self._following

        self._unfinished = Unfinished(path, args, runs)
        own = self._unfinished.own(outputs)
        prepare_outputs([each for each in outputs if each not in own], runs, args)
        if own:
            say(f"this command was stopped before it had finished {path}, and starts again.")

    def named(self, parcels: Parcels) -> Parcels:
        """With the regions of ``--names-from``."""
        return overlap.with_regions(parcels, self.names_from) if self.names_from else parcels

    def save(self, parcels: Parcels, settings: Settings) -> list[Path]:
        contents = saving.label_files(self.path, parcels, settings, self.args.tables)
        was_there = saving.is_saved(self.path)
        files = {self.path.with_name(name): content for name, content in contents.items()}
        may_replace = self.args.overwrite or bool(self._unfinished.own(files))
        self._claim(files)
        written = saving.write_labels(self.path, contents, may_replace)
        if was_there:
            self._retire_companions()
        if not self._following:
            self._unfinished.finish()
        return written

    def add(self, path: Path, content: bytes) -> Path:
        """Write the scores, or the report."""
        self._claim({path: content})
        write_file(path, content)
        if path == self._following[-1]:
            self._unfinished.finish()
        return path

    def write(self, parcels: Parcels, settings: Settings, runs: Runs) -> Iterator[Path]:
        """The files, and the report, for which the runs are read unless they are held."""
        parcels = self.named(parcels)
        yield from self.save(parcels, settings)
        if self.report:
            check = all_runs.check_quality(parcels, settings, runs)
            page = report_page(parcels, settings, check, runs.usable, self.args)
            yield self.add(self.report, page)

    def _claim(self, contents: dict[Path, bytes]) -> None:
        """Somebody may have taken one of the names during the long work."""
        own = self._unfinished.own(contents)
        refuse_existing((path for path in contents if path not in own), self.args.overwrite)
        self._unfinished.announce(contents)

    def _retire_companions(self) -> None:
        """Those that are to be written again go too, since the command may never get that far."""
        earlier = [companions.scores_beside(self.path), companions.report_beside(self.path)]
        for path in earlier:
            if self.args.overwrite and companions.is_ours(path):
                path.unlink()
        left = [path for path in earlier if path not in self._following]
        companions.warn_of_outdated(left, self.path)
