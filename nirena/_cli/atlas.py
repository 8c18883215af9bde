"""``nirena atlas``."""

import argparse
from collections.abc import Iterator
from pathlib import Path

from .._files.atomic import write_file
from .._files.names import stem_of
from .._pipeline import atlas as pipeline
from .._pipeline import validation
from .._results.atlases import Atlas, open_atlas
from .._results.lut import to_tsv
from .._spaces import load_meshes
from .._spaces.meshes import Meshes
from . import say
from .inputs import open_inputs, params_of, prepare_outputs, settings_of
from .labels import LabelOutput
from .reports import write_report


def atlas(args: argparse.Namespace) -> Iterator[Path]:
    given = params_of(args)
    settings = settings_of(args, given)
    runs = open_inputs(args, load_meshes(settings.masking.mesh), settings)
    mesh = runs.typical.sources[0].space.mesh
    networks = _networks(args.networks, mesh)
    output = LabelOutput(args, args.output, runs)
    evidence = None
    evidence_path = args.output.with_name(f"{stem_of(args.output.name)}_validation.tsv")
    against = {}
    if args.validate is not None:
        paths = validation.named(args.validate)
        against = {name: open_atlas(path, mesh, split=True) for name, path in paths.items()}
        validation.split(runs, None)  # which fails now if there are no halves
        prepare_outputs([evidence_path], runs, args)

    fit, params, summary = pipeline.learn_atlas(given, runs, networks)
    say(summary)
    settings = settings_of(args, params)
    parcels = output.named(fit.parcels)
    yield from output.save(parcels, settings)
    check = pipeline.check_quality(fit) if output.report else None
    usable = fit.runs.usable
    del fit  # and its data, before validation pools others

    if args.validate is not None:
        evidence = validation.validate(settings, runs, against, None)
        write_file(evidence_path, to_tsv(evidence.round(4).reset_index()))
        yield evidence_path
    if output.report and check:
        yield write_report(output.report, parcels, settings, check, usable, args, evidence)


def _networks(words: list[str], mesh: Meshes | None) -> int | Atlas | None:
    if words == ["none"]:
        return None
    return int(words[0]) if "".join(words).lstrip("-").isdigit() else open_atlas(words, mesh)
