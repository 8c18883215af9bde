"""The options that several commands share. An option that is not given is None."""

import argparse
from pathlib import Path

Command = argparse.ArgumentParser
MEASURES = "correlation", "partial"
LEVELS = "participant", "group"
_TABLES = "freesurfer", "itksnap", "fsleyes", "fsl", "workbench"
_SWITCH = argparse.BooleanOptionalAction


def count_or_fraction(text: str) -> float:
    try:
        return int(text) if text.lstrip("-").isdigit() else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"write a count or a fraction, not {text!r}") from None


def _key_and_label(text: str) -> str:
    if not all(text.partition("=")) and text not in LEVELS:
        raise argparse.ArgumentTypeError(f"write KEY=LABEL, such as rec=moco, not {text!r}")
    return text


def add_parcels(command: Command) -> None:
    command.add_argument(
        "parcels",
        metavar="PARCELS",
        help="a label image, or a quoted glob of a pair; saved cleaning applies",
    )


def add_images(command: Command) -> None:
    command.add_argument(
        "imgs",
        nargs="+",
        metavar="IMG",
        help="runs, 3D maps, an fMRIPrep folder or a table of runs; surfaces in left, right pairs",
    )


def add_output(command: Command, meaning: str) -> None:
    command.add_argument("-o", "--output", required=True, type=Path, help=meaning)
    add_overwrite(command)
    command.add_argument(
        "--report",
        nargs="?",
        const=True,
        type=Path,
        metavar="HTML",
        help="write a report, by default beside the output",
    )
    add_anatomy(command)


def add_overwrite(command: Command) -> None:
    command.add_argument("--overwrite", action="store_true", help="replace existing outputs")


def add_anatomy(command: Command) -> None:
    add = command.add_argument
    add("--anatomy", metavar="FILE", help="the report's background (default: from the runs)")


def add_no_report(command: Command, meaning: str) -> None:
    command.add_argument(
        "--no-report", action="store_false", dest="report", default=None, help=meaning
    )


def add_prior(command: Command) -> None:
    add = command.add_argument
    add("--prior", type=float, default=1, help="the pull of the atlas's borders (default: 1)")


def add_learning(command: Command, meaning_of_count: str) -> None:
    add = command.add_argument
    add("--n-parcels", type=count_or_fraction, metavar="K", help=meaning_of_count)
    add(
        "--mask",
        action="append",
        metavar="FILE",
        help="once, or for each hemisphere or run; gm for grey matter; brain finds one in IMG",
    )
    add("--method", choices=["refined", "rena"], help="how to cluster (default: refined)")
    add(
        "--neighborhood",
        type=int,
        choices=[6, 18, 26],
        help="voxels touch by faces, also by edges, or also by corners (default: 6)",
    )
    add("--min-component-size", type=int, metavar="N", help="drop smaller pieces of the mask")


def add_shaping(command: Command, compactness: float) -> None:
    add = command.add_argument
    add(
        "--compactness",
        type=float,
        metavar="C",
        help=f"0 for the least error, 1 for smooth borders (default: {compactness})",
    )
    add(
        "--metric",
        choices=["correlation", "euclidean"],
        help="whether amplitude is ignored or counts (default: correlation)",
    )
    add(
        "--hemispheres",
        choices=["joined", "apart", "mirrored"],
        help="whether parcels may cross the midline, keep to one side, or also come in pairs",
    )
    add("--atlas", action="append", metavar="FILE", help="subdivide this; twice for a pair")
    add("--max-size", type=int, metavar="N", help="the most voxels in a parcel")


def add_label_tables(command: Command) -> None:
    add = command.add_argument
    add(
        "--names-from",
        action="append",
        metavar="ATLAS",
        help="add the region that each parcel lies in to the table",
    )
    add("--tables", nargs="+", default=[], choices=_TABLES, help="colour tables for other tools")


def add_common(command: Command) -> None:
    add_surfaces(command)
    add_folder(command)
    add_cleaning(command)
    add_confound_files(command)
    add_running(command)


def add_surfaces(command: Command) -> None:
    add = command.add_argument_group("surfaces").add_argument
    add(
        "--mesh",
        nargs="+",
        action="extend",
        metavar="FILE",
        help="one, left and right, or fsaverage5",
    )
    add(
        "--split-hemispheres",
        action=_SWITCH,
        help="whether a label that both files of an atlas have is two parcels",
    )


def add_folder(command: Command) -> None:
    add = command.add_argument_group("an fMRIPrep folder, or a table of runs").add_argument
    add("--space", metavar="NAME", help="such as MNI152NLin2009cAsym:res-2, fsaverage5 or fsLR")
    add("--task", nargs="+", metavar="LABEL", help="the tasks to use (default: all)")
    add("--participant-label", nargs="+", metavar="LABEL", help="the subjects (default: all)")
    add("--session-label", nargs="+", metavar="LABEL", help="the sessions (default: all)")
    add(
        "--select",
        nargs="+",
        action="extend",
        type=_key_and_label,
        metavar="KEY=LABEL",
        help="only the runs with this entity, such as rec=moco, run=1 or desc=denoised",
    )
    add(
        "--exclude",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="subjects, sessions or runs to leave out, such as sub-03 or sub-07_run-2",
    )
    add(
        "--max-motion",
        type=float,
        metavar="MM",
        help="leave out the runs whose mean framewise displacement exceeds this",
    )
    add("--denoise", choices=["simple", "scrubbing", "compcor"], help="one of nilearn's strategies")
    add(
        "--fd-threshold",
        type=float,
        metavar="MM",
        help="the framewise displacement that scrubbing censors (default: 0.5)",
    )
    add(
        "--std-dvars-threshold",
        type=float,
        metavar="SD",
        help="the standardised DVARS that scrubbing censors (default: 1.5)",
    )


def add_cleaning(command: Command, with_resampling: bool = True) -> None:
    add = command.add_argument_group("cleaning, as in nilearn's maskers").add_argument
    add("--smoothing-fwhm", type=float, metavar="MM", help="smooth the images first")
    add(
        "--standardize",
        nargs="?",
        const="zscore_sample",
        choices=["zscore_sample", "psc", "none"],
        help="give z-scores, or percent signal change",
    )
    add("--detrend", action=_SWITCH, help="remove a linear trend")
    add("--high-variance-confounds", action=_SWITCH, help="regress out the noisiest voxels")
    add("--scaling", action=_SWITCH, help="multiply each signal by the root of its parcel's size")
    add("--low-pass", type=float, metavar="HZ", help="the highest frequency to keep; 0 for all")
    add("--high-pass", type=float, metavar="HZ", help="the lowest frequency to keep; 0 for all")
    add("--t-r", type=float, metavar="SECONDS", help="the repetition time, for the filters")
    if with_resampling:
        add(
            "--target-affine",
            nargs="+",
            type=float,
            metavar="MM",
            help="resample to this voxel size, or to a whole matrix",
        )
    add(
        "--confound-columns",
        nargs="+",
        metavar="NAME",
        help='confounds by name or pattern, like "trans_*"',
    )
    add(
        "--min-coverage",
        type=float,
        metavar="SHARE",
        help="parcels that a run covers less are n/a (default for a folder: 0.5)",
    )


def add_confound_files(command: Command) -> None:
    add = command.add_argument_group("runs that are not in a folder or a table").add_argument
    add("--confounds", nargs="+", metavar="TABLE", help="a table for each run")
    add(
        "--sample-mask", nargs="+", metavar="FILE", help="for each run, the volumes to keep, from 0"
    )


def add_running(command: Command) -> None:
    add = command.add_argument_group("running").add_argument
    add("--n-jobs", type=int, metavar="N", help="threads (default: all allowed cores)")
    add("--max-memory", metavar="SIZE", help="for the data that are held (default: 2GB)")
    add("--cache-dir", metavar="FOLDER", help="lets learning that was killed resume")
    add("--on-error", choices=["raise", "skip"], help="what to do about a bad or missing file")
    add("--scheduler", metavar="ADDRESS", help="of a Dask cluster to read the runs on")
    add("--verbose", action="store_true", help="log progress, also to a pipe")
