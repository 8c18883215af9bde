"""The Methods paragraph of a result that was learned, and then used on some runs."""

from .._arguments.sentences import Steps, counted, merged
from .._results.provenance import Provenance


def steps_of_use(provenance: Provenance, steps_by_run: tuple[Steps, ...], what: str) -> Steps:
    """How ``what`` came from these runs. The preparation of the fit is not told twice."""
    steps = merged(steps_by_run)
    if not steps:
        return ()

    runs = counted(len(steps_by_run), "run")
    further = tuple(step for step in steps if step not in provenance.preparation)
    if provenance.preparation and set(provenance.preparation) <= set(steps):
        return f"{what} came from {runs}, prepared in the same way.", *further
    return f"{what} came from {runs}, as follows.", *steps
