"""The commands and their options. Imports nothing heavy, so that help is immediate."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from . import options

_LABEL_FILE = "the label image: .nii.gz, .nii, .label.gii or .dlabel.nii"


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = build_parser()
    args, unknown = parser.parse_known_args(argv)
    if args.command == "study" and not args.level:
        # argparse misses a level that comes after options, or takes it for one more atlas.
        for words in unknown, args.atlases, args.select, args.exclude:
            if not args.level and words and words[-1] in options.LEVELS:
                args.level = words.pop()
    if unknown:
        parser.error(f"unrecognized arguments: {' '.join(unknown)}")
    if args.version:
        from .. import __version__

        print(__version__)
        parser.exit()
    if not args.command:
        parser.error("the following arguments are required: COMMAND")
    return args


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("nirena", description="Fast, connected brain parcels.")
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, (purpose, usage, add_options) in _COMMANDS.items():
        usage = f"nirena {name} {usage} [options]"
        add_options(commands.add_parser(name, help=purpose, description=purpose, usage=usage))
    return parser


def _atlas(command: argparse.ArgumentParser) -> None:
    options.add_images(command)
    options.add_output(command, _LABEL_FILE)
    options.add_no_report(command, "write no report")
    command.set_defaults(report=True)
    command.add_argument(
        "--networks",
        nargs="+",
        default=["7"],
        metavar="N|ATLAS|none",
        help="how many to learn, or an atlas of networks such as Yeo's (default: 7)",
    )
    command.add_argument(
        "--validate",
        nargs="*",
        metavar="[LABEL=]ATLAS",
        help="score parcels on subjects that they were not learned from, beside these atlases",
    )
    options.add_learning(command, "a count, or a fraction of the mask (default: 400)")
    options.add_shaping(command, compactness=1)
    options.add_label_tables(command)
    options.add_common(command)


def _parcellate(command: argparse.ArgumentParser) -> None:
    options.add_images(command)
    options.add_output(command, _LABEL_FILE)
    options.add_learning(command, "a count, or a fraction of the mask (default: 0.05)")
    options.add_shaping(command, compactness=0)
    options.add_label_tables(command)
    options.add_common(command)


def _adapt(command: argparse.ArgumentParser) -> None:
    options.add_parcels(command)
    options.add_images(command)
    options.add_output(command, f"{_LABEL_FILE}; for a folder, a folder")
    options.add_prior(command)
    options.add_label_tables(command)
    options.add_common(command)


def _coarsen(command: argparse.ArgumentParser) -> None:
    options.add_parcels(command)
    options.add_images(command)
    options.add_output(command, _LABEL_FILE)
    add = command.add_argument
    add("--n-parcels", type=int, required=True, metavar="K", help="how many parcels to leave")
    options.add_label_tables(command)
    options.add_common(command)


def _extract(command: argparse.ArgumentParser) -> None:
    options.add_parcels(command)
    options.add_images(command)
    options.add_output(
        command,
        "a folder for a folder; else .tsv or .ptseries.nii, with {name} or {index} for each run",
    )
    command.add_argument(
        "--connectome",
        nargs="?",
        const=options.MEASURES[0],
        choices=options.MEASURES,
        help="also write a matrix for each run",
    )
    options.add_no_report(command, "for a folder, which gets a report by default")
    options.add_common(command)


def _study(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("folder", metavar="RUNS", help="the folder that fMRIPrep wrote, or a table of runs")
    add("output", metavar="OUTPUT", type=Path, help="the folder for the results")
    add(
        "level",
        nargs="?",
        choices=options.LEVELS,
        help="only the subjects' files, or only the group's from those (default: both)",
    )
    add(
        "--atlas",
        dest="atlases",
        nargs="+",
        action="extend",
        metavar="[LABEL=]PATH",
        help="one or more; A+B combines two, and a left and a right hemisphere are one",
    )
    add("--adapt", action="store_true", help="fit each atlas to each subject's runs")
    options.add_prior(command)
    add(
        "--connectome",
        nargs="?",
        choices=options.MEASURES,
        help="the measure (default: correlation)",
    )
    add("--min-minutes", type=float, metavar="M", help="leave out runs of which less is kept")
    add("--desc", metavar="LABEL", help="keeps these results apart from those of another denoising")
    add(
        "--overwrite",
        action="store_true",
        help="replace results of another denoising or atlas, and remove those of missing runs",
    )
    options.add_no_report(command, "write no report")
    options.add_anatomy(command)
    options.add_folder(command)
    options.add_cleaning(command, with_resampling=False)
    options.add_surfaces(command)
    options.add_running(command)


def _evaluate(command: argparse.ArgumentParser) -> None:
    options.add_parcels(command)
    options.add_images(command)
    options.add_common(command)


def _ica(command: argparse.ArgumentParser) -> None:
    options.add_images(command)
    options.add_output(command, "a folder, or the maps: .nii.gz, .func.gii or .dscalar.nii")
    add = command.add_argument
    add("--n-components", type=int, metavar="N", help="how many maps (default: 20)")
    add(
        "--solver",
        choices=["fastica", "picard"],
        help="picard finds sparse maps, and suits fMRI better (default: fastica)",
    )
    add("--maps", nargs="+", metavar="FILE", help="fit no ICA, and take time courses of these maps")
    add("--n-init", type=int, metavar="N", help="starts, which give the stability (default: 3)")
    add(
        "--threshold",
        type=_threshold,
        metavar="auto|RATIO",
        help="keep only the largest values of all maps: RATIO times as many as the mask has "
        "voxels; auto is 1 (default: keep all)",
    )
    add("--random-state", type=int, default=0, metavar="SEED", help="of the starts (default: 0)")
    add("--dual-regression", action="store_true", help="also each subject's maps and time courses")
    add("--amplitude", action="store_true", help="keep each voxel's scale in those, as FSL does")
    options.add_learning(command, "the parcels that ICA starts from (default: 0.05 of the mask)")
    options.add_common(command)


def _view(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("parcels", nargs="+", metavar="PARCELS", help="any label image, or its two hemispheres")
    add("-o", "--output", required=True, type=Path, metavar="HTML", help="the page to write")
    add("--values", metavar="TABLE", help="the parcels' names or labels, and columns of numbers")
    add("--connectome", metavar="TABLE", help="a matrix under the parcels' names or labels")
    add("--anatomy", metavar="FILE", help="the background (default: the template, in MNI space)")
    options.add_overwrite(command)
    options.add_surfaces(command)


def _demo(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("nirena_demo"),
        metavar="FOLDER",
        help="where to write (default: nirena_demo)",
    )
    options.add_overwrite(command)


def _threshold(text: str) -> float | str:
    return text if text == "auto" else options.count_or_fraction(text)


_COMMANDS = {
    "atlas": ("learn named parcels in networks, with a report", "IMG... -o OUTPUT", _atlas),
    "study": (
        "take an fMRIPrep folder, or a table of runs, to connectomes and a report",
        "RUNS OUTPUT [participant|group] --atlas [LABEL=]PATH ...",
        _study,
    ),
    "parcellate": ("learn parcels and write a label image", "IMG... -o OUTPUT", _parcellate),
    "adapt": ("fit an atlas's borders to one person", "PARCELS IMG... -o OUTPUT", _adapt),
    "coarsen": ("merge parcels into fewer", "PARCELS IMG... -o OUTPUT", _coarsen),
    "extract": (
        "write the signals of parcels, or of any atlas",
        "PARCELS IMG... -o OUTPUT",
        _extract,
    ),
    "evaluate": ("score parcels, or any atlas, on each run", "PARCELS IMG...", _evaluate),
    "ica": ("find spatial independent components", "IMG... -o OUTPUT", _ica),
    "view": ("write a page in which to point at parcels", "PARCELS -o HTML", _view),
    "demo": ("parcellate a simulated run; needs no download", "[-o FOLDER]", _demo),
    "compile": ("compile ahead, so that every command is quick at once", "", lambda command: None),
}
