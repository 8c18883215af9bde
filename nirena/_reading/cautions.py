"""Warnings about a folder's runs, which go on with the runs into whatever is learned from them."""

from collections import defaultdict
from dataclasses import replace

from .._arguments.sentences import listed
from .._arguments.settings import Cleaning
from .._arguments.warning_log import warn
from .._finding.entities import name_of, without_entities
from .runs import Runs

IN_AN_ATLAS = "head motion and breathing shape the parcels, and learned networks look like lobes"
IN_AN_ICA = "head motion and breathing will be in the components and their time courses"


def check_denoised(runs: Runs, cleaning: Cleaning, consequence: str) -> Runs:
    """fMRIPrep removes no confounds. Other files may be clean already, so they draw no warning."""
    found = [run for run in runs.usable if run.files and not run.files.desc]
    raw = [run.files for run in found if run.files and run.timeline.confounds is None]
    if not raw or cleaning.high_variance_confounds:
        return runs
    if len(raw) < len(found):
        names = [name_of(files.scan_entities) for files in raw]
        return _with_warning(runs, *describe_uneven_denoising(names))
    return _with_warning(
        runs,
        f"no confounds are removed, so {consequence}. Choose a strategy with denoise (--denoise "
        "simple), unless the series are denoised already.",
    )


def describe_uneven_denoising(raw: list[str]) -> list[str]:
    """A warning if these runs have no confounds removed, as the others have."""
    if not raw:
        return []
    return [
        f"no confounds are removed from {listed(raw)}, though they are from the other runs. Give "
        "all a file of one kind; the columns of fMRIPrep's are used only with denoise or confounds."
    ]


def check_distinct_scans(runs: Runs) -> Runs:
    """Reconstructions of one scan, such as rec-moco and the plain one, are the same data twice."""
    by_scan = defaultdict(list)
    for run in runs.usable:
        if run.files:
            scan = name_of(without_entities(run.files.entities, "rec"))
            by_scan[scan].append(name_of(run.files.entities))
    repeated = [names for names in by_scan.values() if len(names) > 1]
    if not repeated:
        return runs
    others = f", as do {len(repeated) - 1} more scans" if len(repeated) > 1 else ""
    return _with_warning(
        runs,
        f"{' and '.join(repeated[0])} are reconstructions of one scan, which counts more than "
        f"once in a fit and in the subject's mean maps{others}. Choose one, as with --select "
        "rec=moco.",
    )


def _with_warning(runs: Runs, message: str) -> Runs:
    warn(message)
    return replace(runs, warnings=(*runs.warnings, message))
