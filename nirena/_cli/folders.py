"""``nirena study``, and what the other commands need to hand a folder to its engine."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .._study import arguments
from .._study.labels import load_atlases
from .._study.older.request import OlderRequest
from .._study.records.atlas_results import ChosenAtlas
from .._study.request import Request, absolute
from . import say
from .inputs import denoising_of, load_parcels, params_of, selection_of, settings_of


def study(args: argparse.Namespace) -> Iterator[Path]:
    from .._study.engine import run_study

    options = {name: value for name, value in params_of(args).items() if name in arguments.OPTIONS}
    options |= selection_of(args)._asdict()
    request = arguments.request_of(args.folder, args.output, args.adapt, options)
    atlases = load_atlases([(None, atlas) for atlas in args.atlases or ()], options, request.output)
    yield from or_up_to_date(run_study(request, atlases, args.level, args.desc), args.output)


def request_for(args: argparse.Namespace, **further: Any) -> Request:
    """For ``extract`` and ``adapt``."""
    return OlderRequest(
        source=absolute(args.imgs[0]),
        output=args.output,
        settings=settings_of(args, params_of(args)),
        selection=selection_of(args),
        denoise=denoising_of(args),
        columns=tuple(args.confound_columns or ()),
        overwrite=args.overwrite,
        anatomy=args.anatomy and Path(args.anatomy),
        **further,
    )


def chosen_atlas(args: argparse.Namespace, path: str) -> ChosenAtlas:
    return ChosenAtlas(*load_parcels(args, path), name=str(absolute(path)))


def or_up_to_date(written: Iterator[Path], output: Path) -> Iterator[Path]:
    """The same paths. If there is none, it says so."""
    path = None
    for path in written:
        yield path
    if path is None:
        say(f"nothing was written: what is in {output} is up to date.")
