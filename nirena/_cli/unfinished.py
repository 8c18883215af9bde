"""A hidden note that a command is not done, so that the same command may finish its work."""

import argparse
import hashlib
from collections.abc import Iterable, Mapping
from pathlib import Path

from .._files.atomic import remove_unfinished, write_file
from .._reading.runs import Runs
from .._study.records.checksums import digest
from .._study.records.stamps import stamp

_WITHOUT_EFFECT = "overwrite", "verbose", "n_jobs", "scheduler", "cache_dir"


class Unfinished:
    """The note's first line stands for the command. Each other is the checksum of a file of its."""

    def __init__(self, output: Path, args: argparse.Namespace, runs: Runs) -> None:
        self._path = output.with_name(f".{output.name}.unfinished")
        options = {key: str(value) for key, value in vars(args).items()}
        for key in _WITHOUT_EFFECT:
            options.pop(key, None)
        sources = [source for run in runs.usable for source in run.sources]
        stamps = [stamp(path) for source in sources for path in source.files]
        self._command = digest([sorted(options.items()), stamps])

    def own(self, paths: Iterable[Path]) -> list[Path]:
        """Those that this very command wrote before it was stopped, and nobody has changed."""
        checksums = self._checksums()
        present = [path for path in paths if checksums and path.is_file()]
        return [path for path in present if _checksum(path.read_bytes()) in checksums]

    def announce(self, contents: Mapping[Path, bytes]) -> None:
        """To be called before the files are written, so that a kill leaves none unclaimed."""
        lines = [self._command, *self._checksums(), *map(_checksum, contents.values())]
        for path in self._path, *contents:
            remove_unfinished(path)
        write_file(self._path, "\n".join(lines).encode())

    def finish(self) -> None:
        self._path.unlink(missing_ok=True)

    def _checksums(self) -> list[str]:
        try:
            command, *checksums = self._path.read_text(encoding="ascii").split("\n")
        except (OSError, ValueError):
            return []
        return checksums if command == self._command else []


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
