"""``nirena view``."""

import argparse
from pathlib import Path

from .._files.atomic import refuse_existing, write_file
from .._parcels.loading import load
from .._report.viewer.alone import build_page


def view(args: argparse.Namespace) -> list[Path]:
    if args.output.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"-o {args.output} is for a web page. End its name in .html.")
    refuse_existing([args.output], args.overwrite)
    atlas = args.parcels if len(args.parcels) > 1 else args.parcels[0]
    mesh = args.mesh[0] if len(args.mesh or ()) == 1 else args.mesh
    parcels, _ = load(atlas, mesh, {}, args.split_hemispheres)

    page = build_page(parcels, args.values, args.connectome, args.anatomy)
    args.output.parent.mkdir(parents=True, exist_ok=True)
    write_file(args.output, str(page).encode(errors="replace"))
    return [args.output]
