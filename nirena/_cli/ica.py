"""``nirena ica``."""

import argparse
from collections.abc import Iterator
from pathlib import Path

from .._arguments.settings import Params, Settings
from .._arguments.warning_log import collect_warnings
from .._files.names import stem_of
from .._pipeline.unmixing import IcaOptions
from .._results.components import path_of
from .._spaces import expand, load_meshes
from .._study.ica import IcaOutputs
from .._study.inputs import stamp, stamps_of
from .._study.request import absolute
from . import say
from .inputs import denoising_of, find_runs, is_folder, open_inputs, params_of, prepare_outputs
from .reports import report_path


def ica(args: argparse.Namespace) -> Iterator[Path]:
    if args.amplitude and not args.dual_regression:
        raise ValueError("--amplitude is for --dual-regression. Add that, or leave it out.")
    if args.maps and (args.n_components or args.solver or args.n_init or args.threshold):
        raise ValueError(
            "with --maps, no ICA is fitted. Leave out --n-components, --solver, --n-init and "
            "--threshold."
        )
    params = {"standardize": "zscore_sample"} | params_of(args)
    settings = Settings.of(params)
    inputs = _stamps(args)
    runs = open_inputs(args, load_meshes(settings.masking.mesh), settings)
    path = path_of(args.output, runs.usable[0].sources[0].space)
    report = report_path(args, path.with_name(f"{stem_of(path.name)}.html"))
    outputs = IcaOutputs(
        path,
        settings,
        IcaOptions.of(params),
        args.dual_regression,
        args.amplitude,
        report,
        args.anatomy,
        args.maps,
    )

    made_from = outputs.sources(inputs)
    may_resume = is_folder(args) and not args.overwrite
    if may_resume and outputs.is_fresh(made_from):
        say(f"the components are up to date in {path.parent}.")
        return
    prepare_outputs(outputs.paths(runs), runs, args, may_resume and outputs.was_begun(made_from))
    yield from outputs.write(runs, made_from)


def _stamps(args: argparse.Namespace) -> Params:
    """Of a folder's runs and of the mask, before they are read."""
    if not is_folder(args):
        return {}
    with collect_warnings(quiet=True):  # they are found again when they are opened
        runs = [stamps_of(run, absolute(args.imgs[0])) for run in find_runs(args)]
    others = [
        stamp(Path(name)) for name in expand([args.mask or [], args.mesh or [], args.maps or []])
    ]
    return {
        "runs": runs,
        "others": others,
        "denoising": [denoising_of(args), args.confound_columns],
    }
