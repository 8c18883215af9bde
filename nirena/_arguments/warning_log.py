"""Warnings that a step can return with its result, so that a report can repeat them."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple


class _Log(NamedTuple):
    """Where this thread's warnings go."""

    messages: list[str]
    quiet: bool
    outer: "_Log | None"  # of the block that this one is in


_log: ContextVar[_Log | None] = ContextVar("log", default=None)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    log = _log.get()
    while log is not None:
        if message in log.messages:
            return
        log.messages.append(message)
        if log.quiet:
            return
        log = log.outer
    warnings.warn(message, category, stacklevel=3)


@contextmanager
def collect_warnings(earlier: Iterable[str] = (), quiet: bool = False) -> Iterator[list[str]]:
    """Gives a new list of the ``earlier`` warnings, to which those of this block are added.

    A warning that is in the list is not shown again. With ``quiet``, none is shown, and none
    reaches the lists of the blocks around this one.
    """
    log = _Log(list(earlier), quiet, _log.get())
    token = _log.set(log)
    try:
        yield log.messages
    finally:
        _log.reset(token)
