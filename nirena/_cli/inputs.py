"""From a command's options to settings and runs, and whether its outputs may be written."""

import argparse
import os
import sys
from collections import defaultdict
from math import isqrt
from pathlib import Path

import numpy as np
import pandas as pd

from .._arguments.settings import Params, Settings
from .._arguments.types import Images
from .._cleaning.strategies import is_steady
from .._files.atomic import refuse_existing
from .._files.numbers import NumberTable
from .._finding import fmriprep, sources
from .._finding.entities import Selection
from .._finding.run_files import RunFiles
from .._kernels.compiling import Array
from .._parcels import loading
from .._reading.opening import open_runs
from .._reading.runs import Runs
from .._results.parcels import Parcels
from .._spaces import expand
from .._spaces.vertices.meshes import Meshes
from .._study.arguments import strategy_with_thresholds
from .._study.request import MIN_COVERAGE

_FILE_OPTIONS = (
    "mask",
    "atlas",
    "mesh",
    "confounds",
    "sample_mask",
    "anatomy",
    "parcels",
    "names_from",
    "maps",
    "networks",
    "validate",
)
_THRESHOLDS = "fd_threshold", "std_dvars_threshold"
_CHOICES = "space", "task", "participant_label", "session_label", "select", "exclude", "max_motion"
_FOLDER_OPTIONS = *_CHOICES, "denoise", *_THRESHOLDS


def params_of(args: argparse.Namespace) -> Params:
    """The options that were given, under the names of the estimators' arguments."""
    params = {name: value for name, value in vars(args).items() if value is not None}
    for name in "mesh", "mask", "atlas":  # which may be given once, or for each hemisphere
        if len(params.get(name, ())) == 1:
            params[name] = params[name][0]
    if params.get("mask") == "brain":
        params["mask"] = None
    if params.get("standardize") == "none":
        params["standardize"] = None
    if "target_affine" in params:
        params["target_affine"] = _as_affine(params["target_affine"])
    params["verbose"] = args.verbose or sys.stderr.isatty()
    return params


def _as_affine(numbers: list[float]) -> Array:
    if len(numbers) in (1, 3):
        return np.eye(3) * numbers
    if len(numbers) in (9, 16):
        return np.reshape(numbers, (-1, isqrt(len(numbers))))
    raise ValueError("--target-affine takes 1 or 3 voxel sizes, or a matrix of 9 or 16 numbers.")


def settings_of(args: argparse.Namespace, params: Params) -> Settings:
    if is_folder(args) and params.get("min_coverage") is None:
        params = params | {"min_coverage": MIN_COVERAGE}
    return Settings.of(params)


def load_parcels(args: argparse.Namespace, path: Images) -> tuple[Parcels, Settings]:
    given = params_of(args)
    parcels, params = loading.load(path, given.get("mesh"), given, args.split_hemispheres)
    return parcels, settings_of(args, params)


def is_folder(args: argparse.Namespace) -> bool:
    """Or a table of runs, which serves wherever a folder does."""
    return len(args.imgs) == 1 and sources.is_study(args.imgs[0])


def selection_of(args: argparse.Namespace) -> Selection:
    select = defaultdict(list)
    for word in args.select or ():
        key, _, label = word.partition("=")
        select[key].append(label)
    labels = args.task, args.participant_label, args.session_label
    return Selection(args.space, *labels, dict(select), args.exclude, args.max_motion).checked()


def denoising_of(args: argparse.Namespace) -> Params:
    """The strategy for a folder's runs."""
    if args.confounds or args.sample_mask:
        raise ValueError(
            "the runs of a folder bring their own confounds. Leave out --confounds and "
            "--sample-mask, and choose with --denoise or --confound-columns."
        )
    return strategy_with_thresholds(vars(args))


def find_runs(args: argparse.Namespace) -> list[RunFiles]:
    columns = args.confound_columns or ()
    skips = args.on_error == "skip"
    return sources.find_runs(args.imgs[0], selection_of(args), denoising_of(args), columns, skips)


def open_inputs(args: argparse.Namespace, mesh: Meshes | None, settings: Settings) -> Runs:
    if is_folder(args):
        return open_runs(find_runs(args), mesh, settings, finds_mesh=args.command != "extract")
    for key in _FOLDER_OPTIONS:
        if getattr(args, key) is not None:
            raise ValueError(
                f"--{key.replace('_', '-')} is for an fMRIPrep folder or a table of runs, and "
                f"{args.imgs[0]} is neither. Pass one in place of the images."
            )
    confounds = args.confounds and list(expand(args.confounds))
    if args.confound_columns:
        if not confounds:
            raise ValueError("--confound-columns needs --confounds.")
        confounds = _chosen_columns(confounds, args.confound_columns)
    kept = args.sample_mask and list(expand(args.sample_mask))
    return open_runs(args.imgs, mesh, settings, confounds, kept)


def _chosen_columns(paths: list[str], patterns: list[str]) -> list[pd.DataFrame]:
    tables = [NumberTable.read(path) for path in paths]
    fmriprep.check_patterns(patterns, tables)
    chosen = [table.select(patterns) for table in tables]
    for columns, table in zip(chosen, tables, strict=True):
        columns.attrs["is_steady"] = tuple(is_steady(table).tolist())
    return chosen


def prepare_outputs(
    outputs: list[Path], runs: Runs, args: argparse.Namespace, are_ours: bool = False
) -> None:
    """Whatever can be refused is refused before the long work."""
    images = [source for run in runs.usable for source in run.sources]
    inputs = {path.resolve() for source in images for path in source.files}
    inputs.add(Path(args.imgs[0]).resolve())  # which may be a table of runs
    for option in _FILE_OPTIONS:
        inputs.update(Path(name).resolve() for name in expand(getattr(args, option, None) or []))
    for path in outputs:
        if path.resolve() in inputs:
            raise ValueError(f"{path} is an input. Choose another name for the output.")
    refuse_existing(outputs, args.overwrite or are_ours)
    for path in outputs:
        path.parent.mkdir(parents=True, exist_ok=True)
        if not os.access(path.parent, os.W_OK):
            raise PermissionError(f"{path.parent} is not writable. Choose another folder.")
