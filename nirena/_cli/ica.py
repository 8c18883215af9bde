"""``nirena ica``."""

import argparse
from collections.abc import Iterator
from pathlib import Path

from .._arguments.settings import Params, Settings
from .._arguments.warning_log import collect_warnings
from .._files.locks import locked
from .._finding.run_files import RunFiles
from .._finding.sources import root_of
from .._ica.components import path_of
from .._ica.map_sources import map_images
from .._ica.output_folder import IcaOutputs
from .._ica.unmixing import IcaOptions
from .._reading import cautions
from .._results.companions import report_beside
from .._spaces import expand, load_meshes
from .._study.records.stamps import stamp, stamps_of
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
    if args.maps:
        args.maps = map_images(args.maps)
    params = {"standardize": "zscore_sample"} | params_of(args)
    settings = Settings.of(params)
    with collect_warnings(quiet=True):  # they are found again when they are opened
        found = find_runs(args) if is_folder(args) else []
    inputs = _stamps(args, found)
    runs = open_inputs(args, load_meshes(settings.masking.mesh), settings)
    path = path_of(args.output, runs.usable[0].sources[0].space)
    report = report_path(args, report_beside(path))
    outputs = IcaOutputs(
        path,
        settings,
        IcaOptions.of(params),
        args.dual_regression,
        args.amplitude,
        report,
        args.anatomy,
        args.maps,
        found,
        inputs,
        args.overwrite,
    )

    if not args.overwrite and outputs.is_fresh(runs):
        say(f"the components are up to date in {path.parent}.")
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    with locked(path.parent, shared=True):  # another job may be writing the files that all share
        own = set(outputs.own_paths(runs))
        prepare_outputs(list(own), runs, args, are_ours=True)
        prepare_outputs([each for each in outputs.paths(runs) if each not in own], runs, args)

    runs = cautions.check_denoised(runs, settings.cleaning, cautions.IN_AN_ICA)
    runs = cautions.check_distinct_scans(runs)
    yield from outputs.write(runs)


def _stamps(args: argparse.Namespace, found: list[RunFiles]) -> Params:
    """Of a folder's runs, the mask and the maps, before they are read."""
    names = expand([args.mask or [], args.mesh or [], args.maps or []])
    return {
        "runs": [stamps_of(run, root_of(absolute(args.imgs[0]))) for run in found],
        "others": [stamp(Path(name)) for name in names],
        "denoising": [denoising_of(args) if found else None, args.confound_columns],
    }
