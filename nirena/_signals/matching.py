"""What is done wherever parcels or maps meet runs that they are to be used on."""

from .._arguments.settings import Settings
from .._arguments.warning_log import warn
from .._masks.per_run import listed_masks, with_masks_of_fit
from .._reading.alignment import check_same_space
from .._reading.runs import Runs
from .._results.provenance import Provenance


def matched_runs(provenance: Provenance, settings: Settings, runs: Runs) -> Runs:
    """The runs, with the masks that they had in the fit. Warns of other spaces or confounds."""
    name = provenance.loaded_from or "what was fitted"
    check_same_space(name, provenance.space_name, runs.usable)
    if provenance.had_confounds:
        _check_confounds(runs)
    if not provenance.fingerprints or not runs.usable:
        return runs
    masks = listed_masks(settings.masking.mask, runs)
    return with_masks_of_fit(runs, masks, provenance.fingerprints)


def _check_confounds(runs: Runs) -> None:
    series = [run for run in runs.usable if run.sources[0].n_volumes > 1]
    if series and all(run.timeline.confounds is None for run in series):
        advice = "pass them again (--confounds)"
        if series[0].files:
            advice = "choose them again (--denoise, or denoise= in find_runs)"
        warn(
            "these parcels were learned with confounds, and none are given now, so none are "
            f"removed. Confounds belong to a run: {advice}."
        )
