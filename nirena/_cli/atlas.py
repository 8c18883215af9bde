"""``nirena atlas``."""

import argparse
from collections.abc import Iterator
from pathlib import Path

from .._parcels import atlas as pipeline
from .._reading import cautions
from .._results.atlases.opening import Atlas, open_atlas
from .._results.companions import scores_beside
from .._results.lut import to_tsv
from .._scoring import validation
from .._spaces import load_meshes
from .._spaces.vertices.meshes import Meshes
from . import say
from .inputs import open_inputs, params_of, settings_of
from .labels import LabelOutput
from .reports import report_page


def atlas(args: argparse.Namespace) -> Iterator[Path]:
    given = params_of(args)
    settings = settings_of(args, given)
    runs = open_inputs(args, load_meshes(settings.masking.mesh), settings)
    mesh = runs.typical.sources[0].space.mesh
    networks = _networks(args.networks, mesh)
    scores = None if args.validate is None else scores_beside(args.output)
    output = LabelOutput(args, args.output, runs, scores)
    evidence = None
    against = {}
    if scores:
        paths = validation.named(args.validate)
        against = {name: open_atlas(path, mesh, split=True) for name, path in paths.items()}
        validation.split(runs, None)  # which fails now if there are no halves

    runs = cautions.check_denoised(runs, settings.cleaning, cautions.IN_AN_ATLAS)
    fit, params, summary = pipeline.learn_atlas(given, runs, networks)
    say(summary)
    settings = settings_of(args, params)
    parcels = output.named(fit.parcels)
    yield from output.save(parcels, settings)
    check = pipeline.check_quality(fit) if output.report else None
    usable = fit.runs.usable
    del fit  # and its data, before validation pools others

    if scores:
        evidence = validation.validate(settings, runs, against, None)
        yield output.add(scores, to_tsv(evidence.round(4).reset_index()))
    if output.report and check:
        page = report_page(parcels, settings, check, usable, args, evidence)
        yield output.add(output.report, page)


def _networks(words: list[str], mesh: Meshes | None) -> int | Atlas | None:
    if words == ["none"]:
        return None
    return int(words[0]) if "".join(words).lstrip("-").isdigit() else open_atlas(words, mesh)
