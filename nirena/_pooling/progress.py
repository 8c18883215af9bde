"""Progress: a bar on a terminal or in a notebook, and plain lines for a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_doing: ContextVar[str] = ContextVar("doing", default="Reading")


@contextmanager
def doing(activity: str) -> Iterator[None]:
    """Names the bars of this block."""
    token = _doing.set(activity)
    try:
        yield
    finally:
        _doing.reset(token)


@contextmanager
def progress(
    total: int, unit: str, verbose: int, activity: str | None = None
) -> Iterator[Callable[[int, str], None]]:
    """Gives a function to call with the number of steps just done, and what they were of."""
    if not verbose:
        yield lambda steps, name: None
    elif sys.stderr.isatty() or "ipykernel" in sys.modules:
        from tqdm.auto import tqdm

        with tqdm(total=total, unit=unit, desc=activity or _doing.get()) as bar:
            yield lambda steps, name: bar.update(steps)
    else:
        n_done = 0

        def log(steps: int, name: str) -> None:
            nonlocal n_done
            quarters_before = 4 * n_done // total
            n_done += steps
            if unit in ("run", "subject") or 4 * n_done // total > quarters_before:
                line = f"nirena: {time.strftime('%X')} {unit} {n_done}/{total}: {name}"
                print(line, file=sys.stderr, flush=True)

        yield log
