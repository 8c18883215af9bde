"""Progress: a bar on a terminal or in a notebook, and plain lines for a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress(total: int, unit: str, verbose: int) -> Iterator[Callable[[int, str], None]]:
    """Gives a function to call with the number of steps just done, and what they were of."""
    if not verbose:
        yield lambda steps, name: None
    elif sys.stderr.isatty() or "ipykernel" in sys.modules:
        from tqdm.auto import tqdm

        with tqdm(total=total, unit=unit) as bar:
            yield lambda steps, name: bar.update(steps)
    else:
        done = 0

        def log(steps: int, name: str) -> None:
            nonlocal done
            before, done = done, done + steps
            if unit == "run" or 4 * done // total > 4 * before // total:
                line = f"nirena: {time.strftime('%X')} {unit} {done}/{total}: {name}"
                print(line, file=sys.stderr, flush=True)

        yield log
