"""The commands and their options. Imports nothing heavy, so that help is immediate."""

import argparse
from collections.abc import Sequence
from pathlib import Path

_TABLES = "freesurfer", "itksnap", "fsleyes", "fsl", "workbench"
_LABEL_FILE = ".nii.gz, .nii, .label.gii or .dlabel.nii"


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    args = (parser := _parser()).parse_args(argv)
    if args.version:
        from .. import __version__

        print(__version__)
        parser.exit()
    if not args.command:
        parser.error("the following arguments are required: COMMAND")
    return args


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("nirena", description="Fast, connected brain parcels.")
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(
        name: str, purpose: str, parcels: bool, output: str | None
    ) -> argparse.ArgumentParser:
        usage = f"nirena {name} {'PARCELS ' * parcels}IMG...{' -o OUTPUT' * bool(output)} [options]"
        made = commands.add_parser(name, help=purpose, description=purpose, usage=usage)
        if parcels:
            made.add_argument(
                "parcels",
                metavar="PARCELS",
                help="a label image, or a quoted glob of a pair; saved cleaning applies",
            )
        made.add_argument(
            "imgs",
            nargs="+",
            metavar="IMG",
            help="runs, 3D maps or an fMRIPrep folder; surfaces in left, right pairs",
        )
        if output:
            made.add_argument("-o", "--output", required=True, type=Path, help=output)
            made.add_argument("--overwrite", action="store_true", help="replace existing outputs")
            _add_report(made)
        _add_common(made)
        return made

    parcellate = command("parcellate", "learn parcels and write a label image", False, _LABEL_FILE)
    _add_learning(parcellate)
    add = parcellate.add_argument
    add("--compactness", type=float, metavar="C", help="1 for smooth borders (default: 0)")
    add("--metric", choices=["correlation", "euclidean"], help="default: correlation")
    add("--atlas", action="append", metavar="FILE", help="subdivide this; twice for a pair")
    add("--max-size", type=int, metavar="N", help="the most voxels in a parcel")

    adapt = command(
        "adapt",
        "fit an atlas's borders to one person",
        True,
        f"{_LABEL_FILE}; for a folder, a folder",
    )
    adapt.add_argument("--prior", type=float, default=1, help="the atlas's pull (default: 1)")
    coarsen = command("coarsen", "merge parcels into fewer", True, _LABEL_FILE)
    coarsen.add_argument("--n-parcels", type=int, required=True, metavar="K")
    for add in parcellate.add_argument, adapt.add_argument, coarsen.add_argument:
        add(
            "--names-from",
            action="append",
            metavar="ATLAS",
            help="add each parcel's place to the table",
        )
        add(
            "--tables", nargs="+", default=[], choices=_TABLES, help="colour tables for other tools"
        )

    targets = (
        "a folder for a folder; else .tsv or .ptseries.nii, with {name} or {index} for each run"
    )
    extract = command("extract", "write the signals of parcels, or of any atlas", True, targets)
    kinds = ["correlation", "partial"]
    extract.add_argument(
        "--connectome",
        nargs="?",
        const=kinds[0],
        choices=kinds,
        help="also write a matrix for each run",
    )
    extract.add_argument(
        "--no-report",
        action="store_false",
        dest="report",
        default=None,
        help="for a folder, which gets one by default",
    )

    command("evaluate", "score parcels, or any atlas, on each run", True, None)

    ica = command(
        "ica",
        "find spatial independent components",
        False,
        "a folder, or a .nii.gz, .func.gii or .dscalar.nii",
    )
    _add_learning(ica)
    add = ica.add_argument
    add("--n-components", type=int, metavar="N", help="default: 20")
    add("--n-init", type=int, metavar="N", help="starts, which give the stability (default: 3)")
    add("--threshold", type=_threshold, metavar="auto|RATIO", help="default: none")
    add("--random-state", type=int, default=0, metavar="SEED", help="default: 0")
    add("--dual-regression", action="store_true", help="also each subject's maps and time courses")
    add("--amplitude", action="store_true", help="keep each voxel's scale in those, as FSL does")

    demo = commands.add_parser("demo", help="parcellate a simulated run; needs no download")
    demo.add_argument("-o", "--output", type=Path, default=Path("nirena_demo"), metavar="FOLDER")
    demo.add_argument("--overwrite", action="store_true", help="replace existing outputs")
    return parser


def _count(text: str) -> float:
    try:
        return int(text) if text.lstrip("-").isdigit() else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"write a count or a fraction, not {text!r}") from None


def _threshold(text: str) -> float | str:
    return text if text == "auto" else _count(text)


def _add_learning(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--n-parcels", type=_count, metavar="K", help="a count or a fraction (default: 0.05)")
    add(
        "--mask",
        action="append",
        metavar="FILE",
        help="once, or for each hemisphere or run; default: found in IMG",
    )
    add("--method", choices=["refined", "rena"], help="default: refined")
    add("--neighborhood", type=int, choices=[6, 18, 26], help="default: 6")
    add("--min-component-size", type=int, metavar="N", help="drop smaller pieces of the mask")


def _add_report(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "--report",
        nargs="?",
        const=True,
        type=Path,
        metavar="HTML",
        help="default: beside the output",
    )
    add("--anatomy", metavar="FILE", help="the report's background; default: the mean image")


def _add_common(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--mesh", nargs="+", action="extend", metavar="FILE", help="one, or left and right")
    add("--split-hemispheres", action=argparse.BooleanOptionalAction, help="of a pair of atlases")

    add = command.add_argument_group("an fMRIPrep folder").add_argument
    add("--space", metavar="NAME", help="such as MNI152NLin2009cAsym:res-2, fsaverage5 or fsLR")
    add("--task", nargs="+", metavar="LABEL", help="default: all")
    add("--participant-label", nargs="+", metavar="LABEL", help="default: all")
    add("--denoise", choices=["simple", "scrubbing", "compcor"], help="nilearn's strategies")
    add("--fd-threshold", type=float, metavar="MM", help="for scrubbing (default: 0.5)")
    add("--std-dvars-threshold", type=float, metavar="SD", help="for scrubbing (default: 1.5)")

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
    add("--confound-columns", nargs="+", metavar="NAME", help="names or patterns, like 'trans_*'")
    add(
        "--sample-mask", nargs="+", metavar="FILE", help="volumes to keep, from 0; one for each run"
    )
    add(
        "--min-coverage",
        type=float,
        metavar="SHARE",
        help="less covered parcels are n/a (0.5 for a folder)",
    )

    add = command.add_argument_group("running").add_argument
    add("--n-jobs", type=int, metavar="N", help="default: all allowed cores")
    add("--max-memory", metavar="SIZE", help="for learning (default: 2GB)")
    add("--cache-dir", metavar="FOLDER", help="lets killed learning resume")
    add("--on-error", choices=["raise", "skip"], help="what to do about a bad or missing file")
    add("--scheduler", metavar="ADDRESS", help="of a Dask cluster")
    add("--verbose", action="store_true", help="log progress, also to a pipe")
