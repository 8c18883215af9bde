"""The command line."""

import argparse
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import joblib
import numpy as np

from . import __version__
from ._images import saving
from ._images.atomic import refuse_existing
from ._images.lut import TABLES
from ._images.runs import Runs, open_runs
from ._images.signals import SUFFIXES, write_signals
from ._images.tables import read_numbers
from ._parcellation import Parcellation
from ._spaces import expand, load_meshes

_FILE_OPTIONS = "mask", "atlas", "mesh", "confounds", "sample_mask"


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
        try:
            with _cluster(getattr(args, "scheduler", None)):
                for path in args.command(args):
                    print(path)
        except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
            _say(f"error: {error}")
            return 1
        except KeyboardInterrupt:
            return 130
    return 0


def _say(message: str) -> None:
    print(f"nirena: {message}", file=sys.stderr)


def _parcellate(args: argparse.Namespace) -> Iterator[Path]:
    parcellation = Parcellation(**_settings(args))
    runs = _runs(args, load_meshes(parcellation.mesh))
    # Whatever can be refused is refused before the long work.
    space, stem = runs.good[0].sources[0].space, saving.stem_of(args.output.name)
    saving.check_name(args.output, space)
    endings = [".tsv", ".json", *(TABLES[table][0] for table in args.tables)]
    report = args.output.with_name(f"{stem}.html") if args.report is True else args.report
    outputs = [args.output, *(args.output.with_name(stem + end) for end in endings)]
    _prepare([*outputs, *filter(None, [report])], runs, args)
    parcellation._fit(runs)
    yield from parcellation.save(args.output, args.tables, args.overwrite)
    if report:
        parcellation.generate_report().save_as_html(report, args.overwrite)
        yield report


def _extract(args: argparse.Namespace) -> Iterator[Path]:
    parcellation = Parcellation.load(args.parcels, **_settings(args))
    runs = _runs(args, parcellation._parcels.reader.space.mesh)
    if not args.output.lower().endswith(SUFFIXES):
        raise ValueError(f"-o {args.output} must end in .tsv or, for CIFTI, .ptseries.nii.")
    paths = {
        id(run): Path(
            args.output.replace("{name}", saving.stem_of(Path(run.sources[0].name).name)).replace(
                "{index}", str(index)
            )
        )
        for index, run in enumerate(runs.entries, 1)
        if not isinstance(run, Exception)
    }
    if len(set(paths.values())) < len(paths):
        raise ValueError(
            f"{len(paths)} runs cannot share the name {args.output}. Put {{index}} in it, as in "
            "-o 'signals/{index}.tsv', or {name} if the files' names all differ."
        )
    table = Path(f"{saving.stem_of(args.parcels)}.tsv")
    if table.resolve() in map(Path.resolve, paths.values()):
        raise ValueError(f"{table} is for the parcels' names. Choose another name for the output.")
    _prepare(list(paths.values()), runs, args)
    for run, signals in parcellation._extract(runs, {}):
        write_signals(paths[id(run)], signals, parcellation._parcels, run.sources[0].space.timing)
        yield paths[id(run)]


def _demo(args: argparse.Namespace) -> list[Path]:
    from ._demo import run_demo  # matplotlib is slow to import

    _say("parcellating a simulated run on the MNI template; these are not real data.")
    return run_demo(args.output, args.overwrite, sys.stderr.isatty())


def _prepare(outputs: list[Path], runs: Runs, args: argparse.Namespace) -> None:
    inputs = {
        path.resolve() for run in runs.good for source in run.sources for path in source.files
    }
    others = [getattr(args, key, None) or [] for key in _FILE_OPTIONS]
    inputs |= {Path(name).resolve() for name in expand(others)}
    for path in outputs:
        if path.resolve() in inputs:
            raise ValueError(f"{path} is an input. Choose another name for the output.")
    refuse_existing(outputs, args.overwrite)
    for path in outputs:
        path.parent.mkdir(parents=True, exist_ok=True)
        if not os.access(path.parent, os.W_OK):
            raise PermissionError(f"{path.parent} is not writable. Choose another folder.")


def _settings(args: argparse.Namespace) -> dict[str, Any]:
    """Those of Parcellation's arguments that were given."""
    given = {
        key: value
        for key in Parcellation().get_params()
        if (value := getattr(args, key, None)) is not None
    }
    given |= {
        key: given[key][0] for key in ("mesh", "mask", "atlas") if len(given.get(key, ())) == 1
    }
    if given.get("standardize") == "none":
        given["standardize"] = None
    if (numbers := given.get("target_affine")) is not None:
        if len(numbers) not in (1, 3, 9, 16):
            raise ValueError(
                "--target-affine takes 1 or 3 voxel sizes, or a matrix of 9 or 16 numbers."
            )
        square = np.reshape(numbers, (-1, round(len(numbers) ** 0.5))) if len(numbers) > 3 else None
        given["target_affine"] = np.eye(3) * numbers if square is None else square
    return {**given, "verbose": sys.stderr.isatty()}


def _runs(args: argparse.Namespace, mesh: Any) -> Runs:
    confounds: Any = args.confounds and list(expand(args.confounds))
    if args.confound_columns:
        if not confounds:
            raise ValueError("--confound-columns needs --confounds.")
        confounds = [_columns(path, args.confound_columns) for path in confounds]
    kept = args.sample_mask and [_indices(path) for path in expand(args.sample_mask)]
    return open_runs(args.imgs, mesh, confounds, kept, args.on_error or "raise")


def _columns(path: str, names: list[str]) -> Any:
    table = read_numbers(path)
    if missing := [name for name in names if name not in table]:
        raise ValueError(f"{path} has no column {missing[0]!r}. Check --confound-columns.")
    table = table[names]
    table.attrs["path"] = path
    return table


def _indices(path: str) -> Any:
    values = read_numbers(path).to_numpy().ravel()
    if not np.array_equal(values, np.rint(values)):
        raise ValueError(f"{path} must list the indices of the volumes to keep, counted from 0.")
    return values.astype(bool if len(values) > 2 and set(values) <= {0, 1} else int)


@contextmanager
def _cluster(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError("--scheduler needs Dask: pip install 'dask[distributed]'.") from error
    try:
        client = Client(address)
    except OSError as error:
        raise OSError(f"no Dask scheduler answers at {address}. Check --scheduler.") from error
    with client, joblib.parallel_config(backend="dask"):
        yield


def _count(text: str) -> float:
    try:
        return int(text) if text.lstrip("-").isdigit() else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"write a count or a fraction, not {text!r}") from None


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("nirena", description="Fast, connected brain parcels.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    parcellate = commands.add_parser("parcellate", help="learn parcels and write a label image")
    parcellate.usage = "nirena parcellate IMG... -o OUTPUT [options]"
    parcellate.set_defaults(command=_parcellate)
    add = parcellate.add_argument
    add("imgs", nargs="+", metavar="IMG", help="runs or 3D maps; surfaces in left, right pairs")
    add("-o", "--output", required=True, type=Path, help=".nii.gz, .nii, .label.gii or .dlabel.nii")
    add("--n-parcels", type=_count, metavar="K", help="a count or a fraction (default: 0.05)")
    add("--mask", action="append", metavar="FILE", help="twice for a pair; default: found in IMG")
    add("--method", choices=["refined", "rena"], help="default: refined")
    add("--metric", choices=["correlation", "euclidean"], help="default: correlation")
    add(
        "--atlas",
        action="append",
        metavar="FILE",
        help="subdivide this label image; twice for a pair",
    )
    add("--neighborhood", type=int, choices=[6, 18, 26], help="default: 6")
    add("--max-size", type=int, metavar="N", help="the most voxels in a parcel")
    add("--min-component-size", type=int, metavar="N", help="drop smaller pieces of the mask")
    add("--max-memory", metavar="SIZE", help="default: 2GB")
    add("--cache-dir", metavar="FOLDER", help="lets a killed job resume")
    add("--tables", nargs="+", default=[], choices=TABLES, help="colour tables for other tools")
    add(
        "--report",
        nargs="?",
        const=True,
        type=Path,
        metavar="HTML",
        help="default: beside the output",
    )

    extract = commands.add_parser("extract", help="write the signals of parcels, or of any atlas")
    extract.usage = "nirena extract PARCELS IMG... -o OUTPUT [options]"
    extract.set_defaults(command=_extract)
    add = extract.add_argument
    add(
        "parcels",
        metavar="PARCELS",
        help="a label image, or a quoted glob of a pair; saved cleaning applies",
    )
    add("imgs", nargs="+", metavar="IMG", help="runs or 3D maps")
    add(
        "-o",
        "--output",
        required=True,
        help=".tsv or .ptseries.nii; {name} or {index} for each run",
    )

    for command in parcellate, extract:
        _add_common(command)

    demo = commands.add_parser("demo", help="parcellate a simulated run; needs no download")
    demo.set_defaults(command=_demo)
    demo.add_argument("-o", "--output", type=Path, default=Path("nirena_demo"), metavar="FOLDER")
    for command in parcellate, extract, demo:
        command.add_argument("--overwrite", action="store_true", help="replace existing outputs")
    return parser


def _add_common(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--mesh", nargs="+", action="extend", metavar="FILE", help="one, or left and right")
    add("--n-jobs", type=int, metavar="N", help="default: all allowed cores")
    add("--on-error", choices=["raise", "skip"], help="what to do about a bad file")
    add("--scheduler", metavar="ADDRESS", help="of a Dask cluster")
    add = command.add_argument_group("cleaning, as in nilearn's maskers").add_argument
    add("--smoothing-fwhm", type=float, metavar="MM")
    add("--standardize", nargs="?", const="zscore_sample", choices=["zscore_sample", "psc", "none"])
    for flag in "--detrend", "--high-variance-confounds", "--scaling":
        add(flag, action=argparse.BooleanOptionalAction)
    for flag in "--low-pass", "--high-pass":
        add(flag, type=float, metavar="HZ", help="0 for none")
    add("--t-r", type=float, metavar="SECONDS")
    add(
        "--target-affine", nargs="+", type=float, metavar="MM", help="voxel size, or a whole matrix"
    )
    add("--confounds", nargs="+", metavar="TABLE", help="one for each run")
    add("--confound-columns", nargs="+", metavar="NAME", help="default: all")
    add(
        "--sample-mask", nargs="+", metavar="FILE", help="volumes to keep, from 0; one for each run"
    )
