"""The command line. This module imports nothing slow, so that Ctrl-C is handled from the start."""

import gc
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from functools import cache
from types import FrameType


def main(argv: Sequence[str] | None = None) -> int:
    """Without ``argv`` it owns the process, and sets it up for one short job."""
    if argv is None:
        signal.signal(signal.SIGINT, _interrupt)
        gc.disable()  # imports make many objects, and no garbage
    with warnings.catch_warnings():
        say_once = cache(say)
        warnings.showwarning = lambda message, *_, **__: say_once(f"warning: {message}")
        try:
            from .parser import parse

            args = parse(argv)
            from .commands import run

            if argv is None:
                gc.set_threshold(200_000)
                gc.enable()
            run(args)
        except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
            say(f"error: {error}")
            return 1
        except KeyboardInterrupt:
            return 130
        finally:
            if argv is None:
                gc.enable()
                gc.freeze()  # which spares the exit a search through all objects
    return 0


def say(message: str) -> None:
    print(f"nirena: {message}", file=sys.stderr)


def _interrupt(number: int, frame: FrameType | None) -> None:
    """Imports and the compiler turn a KeyboardInterrupt into noise. Only a write must unwind."""
    while frame:
        if (
            frame.f_globals.get("__name__") == "nirena._files.atomic"
            and frame.f_code.co_name[0] != "<"
        ):
            raise KeyboardInterrupt
        frame = frame.f_back
    os._exit(130)
