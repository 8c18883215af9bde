"""What is done wherever parcels or maps meet runs that they are to be used on."""

from .._arguments.settings import Settings
from .._arguments.warning_log import warn
from .._reading.alignment import check_same_space
from .._reading.own_masks import attach_again, listed_masks
from .._reading.runs import Runs
from .._results.parcels import Provenance


def match_runs(facts: Provenance, settings: Settings, runs: Runs) -> None:
    """Compare spaces and confounds, and give the runs of the fit their own masks again."""
    check_same_space(facts.loaded_from or "what was fitted", facts.space_name, runs.good)
    _check_confounds(facts, runs)
    if facts.fingerprints:
        attach_again(listed_masks(settings.domain.mask, runs), facts.fingerprints, runs)


def _check_confounds(facts: Provenance, runs: Runs) -> None:
    series = [run for run in runs.good if run.sources[0].n_volumes > 1]
    if facts.confounds and series and all(run.timeline.confounds is None for run in series):
        advice = "pass them again (--confounds)"
        if series[0].files:
            advice = "choose them again (--denoise, or denoise= in find_runs)"
        warn(
            "these parcels were learned with confounds, and none are given now, so none are "
            f"removed. Confounds belong to a run: {advice}."
        )
