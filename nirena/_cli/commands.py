"""Run a command, which yields the files that it writes."""

import argparse
import os
import subprocess
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path

from numba.core import event

from .._files.names import require_file
from .._kernels.caching import why_unsaved
from . import say

_FILES_ON_A_SCREEN = 12
# Each command is a function of its name. Only its own module is imported, as some are slow to.
_MODULES = {
    "atlas": ".atlas",
    "parcellate": ".labels",
    "adapt": ".labels",
    "coarsen": ".labels",
    "extract": ".extract",
    "study": ".folders",
    "evaluate": ".evaluate",
    "ica": ".ica",
    "view": ".view",
    "demo": ".demo",
    "compile": ".compiling",
}


def run(args: argparse.Namespace) -> None:
    command = getattr(import_module(_MODULES[args.command], __package__), args.command)
    if getattr(args, "anatomy", None):
        require_file(args.anatomy)
    shares_compiling = args.command in ("atlas", "parcellate") and args.n_jobs != 1
    with (
        event.install_listener("numba:compile", _Compiling(fitting=shares_compiling)),
        _cluster(getattr(args, "scheduler", None)),
    ):
        _print_paths(command(args))
    if reason := why_unsaved():
        say(f"warning: {reason}")


def _print_paths(paths: Iterable[Path]) -> None:
    """A pipe gets each path as it is written. A terminal gets a summary, if there are many."""
    if not sys.stdout.isatty():
        for path in paths:
            print(path, flush=True)
        return
    written: list[Path] = []
    try:
        written.extend(paths)
    finally:
        print(*_summary(written), sep="\n", end="\n" * bool(written))


def _summary(paths: list[Path]) -> list[str]:
    if len(paths) <= _FILES_ON_A_SCREEN:
        return list(map(str, paths))
    folder = os.path.commonpath([path.parent.absolute() for path in paths])
    reports = [f"Report: {path}" for path in paths if path.suffix == ".html"]
    return [f"Wrote {len(paths):,} files in {folder}.", *reports[-_FILES_ON_A_SCREEN:]]


class _Compiling(event.Listener):
    """Explains the wait, once. For a fit, it has a second process share the work."""

    def __init__(self, fitting: bool) -> None:
        self._fitting = fitting
        self._said = False

    def on_start(self, event: event.Event) -> None:
        if self._said:
            return
        self._said = True
        if not event.data["dispatcher"].stats.cache_path:
            say(
                "compiling for this computer, which takes a few seconds each time, as no cache "
                "folder is writable. Set NUMBA_CACHE_DIR to one that is."
            )
            return
        say("compiling for this computer, which takes a few seconds. The result is kept.")
        if self._fitting:
            # Without -P, a random.py in the user's folder would stand in for Python's own.
            words = [sys.executable, "-P", "-m", "nirena._core.refined.warming"]
            quiet = subprocess.DEVNULL
            with suppress(OSError):
                self._helper = subprocess.Popen(words, stdout=quiet, stderr=quiet)

    def on_end(self, event: event.Event) -> None:
        pass


@contextmanager
def _cluster(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError("--scheduler needs Dask: pip install 'dask[distributed]'.") from error
    try:
        client = Client(address)
    except OSError as error:
        raise OSError(f"no Dask scheduler answers at {address}. Check --scheduler.") from error
    import joblib

    with client, joblib.parallel_config(backend="dask"):
        yield
