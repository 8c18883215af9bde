"""Results in the folder that differ from what is asked for are replaced only on request."""

from pathlib import Path

import numpy as np

from ..._arguments.settings import Params
from ..._arguments.warning_log import collect_warnings
from ..._files.atomic import refuse_existing
from ..._finding.found import Found
from ..._finding.run_files import RunFiles
from ..._parcels.loading import load
from ..._reading.runs import BAD_FILE
from ..._results.parcels import Parcels
from ..._signals.connectomes import MEASURES
from ..dataset import is_ours, read_sidecar
from ..records.atlas_results import (
    CONNECTOMES,
    RUNS,
    AtlasResults,
    records_with_witness,
    run_record,
    run_records,
)
from ..records.unused import chooser
from ..request import Request, differences
from .connectomes import measures_of
from .leftovers import difference_of
from .run_outputs import tables_of


def refuse_other_study(
    request: Request, family: AtlasResults, runs: Found, with_group: bool
) -> None:
    """Results of another atlas, recipe or measure."""
    atlas = family.atlas_for("")
    recipe = request.recipe(atlas.settings, runs[0].entities)
    records = records_with_witness(family.ledger, request.own_subjects(runs))
    measures = {
        name.partition("_")[0]: measure
        for subject in {run.subject for run in records}
        for name, measure in measures_of(family.ledger, records, f"sub-{subject}_").items()
    }
    copy = _earlier_copy(family, runs[0])
    # New names for the same parcels lose nothing, and need no leave.
    under_earlier_names = copy and atlas.checksum_with(copy.lut["name"])
    is_chosen = chooser(request.selection, runs)

    for run in records:
        if run.is_set_aside or run.exclusion:
            continue
        is_renamed = run.atlas["checksum"] == under_earlier_names
        difference = difference_of(run, recipe, None if is_renamed else atlas.identity)
        measure = measures.get(f"{CONNECTOMES}/sub-{run.subject}")
        if not difference and measure not in (None, request.measure):
            difference = f"their connectome is {measure}, and not {request.measure}"

        _refuse_unless_overwriting(request, family, difference)
        if difference and with_group and run.is_included and not is_chosen(run.entities):
            raise ValueError(
                f"the group would be a mixture, as some results of sub-{run.subject} are not "
                f"chosen, and {difference}. Run all subjects, or only the participant level."
            )

    for files in runs:
        has_signals = family.layout.signals(files.entities).exists()
        if has_signals and not run_record(family.ledger, family.layout.run_name(files.entities)):
            difference = _difference_without_record(request, family, files, recipe, copy)
            _refuse_unless_overwriting(request, family, difference)


def refuse_other_files(request: Request, family: AtlasResults, runs: list[RunFiles]) -> None:
    """``extract`` replaces its own tables, but not those of another atlas with the same label."""
    for run in runs:
        record = family.ledger.read(f"{RUNS}/{family.layout.run_name(run.entities)}")
        for path in tables_of(family.layout, run.entities):
            if not record and path.exists():
                refuse_existing([path], request.overwrite or is_ours(path))
    if request.overwrite or family.are_own:
        return

    atlas = family.atlas_for("")
    earlier = [(run.atlas["name"], run.atlas["checksum"]) for run in run_records(family.ledger)]
    if not earlier:  # a folder from before the records has only its sidecars
        sidecars = (read_sidecar(family.layout.signals(run.entities)) for run in runs)
        names = {Path(str(sidecar["Atlas"])).name for sidecar in sidecars if "Atlas" in sidecar}
        earlier = [(name, None) for name in names - {Path(atlas.name).name}]

    for name, checksum in earlier:
        if name != atlas.name and checksum != atlas.identity["checksum"]:
            raise FileExistsError(
                f"{request.output} holds the results of {name}, and {atlas.name} would take their "
                f"label, seg-{family.layout.label}. Choose another folder, use nirena study, which "
                "keeps several atlases, or replace them with --overwrite."
            )


def _refuse_unless_overwriting(request: Request, family: AtlasResults, difference: str) -> None:
    if difference and not request.overwrite:
        raise FileExistsError(
            f"{request.output} holds other results for {family.layout.family}: {difference}. "
            "Replace them with overwrite=True (--overwrite), or keep both with desc "
            "(--desc LABEL) or another label for the atlas (LABEL=PATH)."
        )


def _earlier_copy(family: AtlasResults, run: RunFiles) -> Parcels | None:
    """The folder's copy of the atlas that has this label, if it opens."""
    try:
        with collect_warnings(quiet=True):
            return load(family.copy_path(run), None, {}, split_hemispheres=False)[0]
    except BAD_FILE:
        return None


def _difference_without_record(
    request: Request, family: AtlasResults, run: RunFiles, recipe: Params, copy: Parcels | None
) -> str:
    """From the JSON of the run's signals, which outlives the hidden folder."""
    layout = family.layout
    sidecar = read_sidecar(layout.signals(run.entities))
    try:
        earlier = sidecar["Settings"] | {
            "denoise": sidecar["Denoising"] or {},
            "high_pass": sidecar["Filter"]["HighPass"],
            "low_pass": sidecar["Filter"]["LowPass"],
            "min_coverage": sidecar["MinCoverage"],
        }
        was_adapted = sidecar["Atlas"].startswith("bids::sub-")
        confounds = sidecar["Confounds"]
    except (LookupError, TypeError, AttributeError):
        return "they have no record, and how they were made is not known"

    changes = differences(earlier, {key: recipe.get(key) for key in earlier})
    if was_adapted != (request.prior is not None):
        changes = changes or "only one of the two is with adapt"
    if not changes and _has_other_confounds(run, confounds):
        changes = "other confounds were removed"
    if changes:
        return f"they are of another denoising or other options ({changes})"

    if copy and not np.array_equal(copy.labels(), family.atlas_for("").parcels.labels()):
        return "they are of another atlas"
    measures = [name for name in MEASURES if layout.matrix(run.entities, name).exists()]
    if measures and request.measure not in measures:
        return f"their connectome is {measures[0]}, and not {request.measure}"
    return ""


def _has_other_confounds(run: RunFiles, earlier: list[str]) -> bool:
    try:
        with collect_warnings(quiet=True):
            tables = run.read_confounds().tables
    except BAD_FILE:  # which is named when the run is opened
        return False
    return [column for table in tables for column in table] != earlier
