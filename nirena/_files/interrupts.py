"""Let a write say that it is under way, so that Ctrl-C gives it time to tidy up.

The command line imports this module before anything else, so it must import nothing slow.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager


class _ThreadState(threading.local):
    """One for each thread, since Ctrl-C can unwind only the thread that handles it."""

    is_writing = False


_state = _ThreadState()


@contextmanager
def writing() -> Iterator[None]:
    """Mark a write that must not be cut off. It may hold further writes."""
    was_writing = _state.is_writing
    try:
        _state.is_writing = True
        yield
    finally:
        _state.is_writing = was_writing


def is_writing() -> bool:
    """Whether the thread that asks is inside ``writing``."""
    return _state.is_writing
