"""Words for Methods and for messages.

A step that runs returns a sentence on what it did, and Methods is those sentences in order.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from importlib.metadata import version

Steps = tuple[str, ...]  # a sentence for each

_MOST_LISTED = 40


def merged(steps_by_run: Sequence[Sequence[str]]) -> Steps:
    """The steps of several runs, each once and in order. One that some runs lack says so."""
    ordered: list[str] = []
    for steps in dict.fromkeys(map(tuple, steps_by_run)):
        place = 0
        for step in steps:
            if step not in ordered:
                ordered.insert(place, step)
            place = ordered.index(step) + 1

    n_runs = len(steps_by_run)
    counts = Counter(step for steps in steps_by_run for step in set(steps))
    return tuple(_in_some_runs(step, counts[step], n_runs) for step in ordered)


def program() -> str:
    return f"nirena {version('nirena')}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(names: Iterable[str]) -> str:
    """With commas, and a count for the rest of a long list."""
    names = list(names)
    shown = ", ".join(names[:_MOST_LISTED])
    n_more = len(names) - _MOST_LISTED
    return f"{shown} and {n_more} more" if n_more > 0 else shown


def _in_some_runs(step: str, count: int, n_runs: int) -> str:
    if count == n_runs:
        return step
    return f"In {count:,} of the {n_runs:,} runs, {step[0].lower()}{step[1:]}"
