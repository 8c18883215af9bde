"""The command line. This module imports nothing slow, so that Ctrl-C is handled from the start."""

import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from types import FrameType

from .._files.interrupts import is_writing

_INTERRUPTED = 130  # the exit status that shells give to Ctrl-C
_CLOSED_PIPE = 141
_AFTER_CTRL_C = "interrupted. Files are whole or absent; run the command again to finish."
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status.

    Without ``argv`` it owns the process, and sets it up for one short job.
    """
    owns_process = argv is None
    if owns_process:
        signal.signal(signal.SIGINT, _on_ctrl_c)
        gc.disable()  # imports make many objects, and no garbage
        _print_any_name()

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
            sys.stdout.flush()
        except BrokenPipeError:
            return _end_at_closed_pipe(owns_process)
        except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
            say(f"error: {_without_number(error)}")
            return 1
        except KeyboardInterrupt:
            say(_AFTER_CTRL_C)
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


def _without_number(error: Exception) -> str:
    """Python heads an error of the system with its code, as in "[Errno 13]"."""
    if isinstance(error, OSError) and error.strerror and not error.filename:
        return error.strerror
    return str(error)


def _print_any_name() -> None:
    """Windows writes to a file in a code page that lacks most letters."""
    if sys.stdout is None:  # it was closed
        sys.stdout = io.StringIO()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")
    if isinstance(sys.stderr, io.TextIOWrapper):
        sys.stderr.reconfigure(encoding="utf-8", errors="backslashreplace")


def _end_at_closed_pipe(owns_process: bool) -> int:
    if owns_process:  # Python would try to write the rest as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    with suppress(OSError):
        say("stopped, as nothing reads the output any more. Send it to a file to finish.")
    return _CLOSED_PIPE


def _on_ctrl_c(signal_number: int, frame: FrameType | None) -> None:
    """End the process at once, unless a write must unwind to tidy up.

    Imports and the compiler would turn a KeyboardInterrupt into noise.
    """
    if is_writing():
        raise KeyboardInterrupt
    with suppress(OSError):
        os.write(2, f"nirena: {_AFTER_CTRL_C}\n".encode())
    os._exit(_INTERRUPTED)
