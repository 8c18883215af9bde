"""The command line. This module imports nothing slow, so that Ctrl-C is handled from the start."""

import gc
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from types import FrameType

from .._files.interrupts import is_writing

_INTERRUPTED = 130  # the exit status that shells give to Ctrl-C
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status.

    Without ``argv`` it owns the process, and sets it up for one short job.
    """
    owns_process = argv is None
    if owns_process:
        signal.signal(signal.SIGINT, _on_ctrl_c)
        gc.disable()  # imports make many objects, and no garbage

    with warnings.catch_warnings():
        said: list[str] = []

        def say_once(message: Warning | str, *args: object, **kwargs: object) -> None:
            if str(message) not in said:
                said.append(str(message))
                say(f"warning: {message}")

        warnings.showwarning = say_once
        try:
            from .parser import parse

            args = parse(argv)

            from .commands import run

            if owns_process:
                gc.freeze()
                gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
                gc.enable()
            run(args)
        except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
            say(f"error: {error}")
            return 1
        except KeyboardInterrupt:
            return _INTERRUPTED
        finally:
            if owns_process:
                gc.enable()
                gc.freeze()  # which spares the exit a search through all objects
    return 0


def say(message: str) -> None:
    """Above a progress bar, if there is one."""
    write = sys.modules["tqdm"].tqdm.write if "tqdm" in sys.modules else print
    write(f"nirena: {message}", file=sys.stderr)


def _on_ctrl_c(signal_number: int, frame: FrameType | None) -> None:
    """End the process at once, unless a write must unwind to tidy up.

    Imports and the compiler would turn a KeyboardInterrupt into noise.
    """
    if is_writing():
        raise KeyboardInterrupt
    os._exit(_INTERRUPTED)
