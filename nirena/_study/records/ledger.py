"""The records of what each file in an output folder was made from."""

import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from ..._arguments.sentences import program
from ..._arguments.settings import Params
from ..._files.atomic import Content, remove_unfinished, write_file
from ..._files.locks import locked
from ..._results.sidecars import to_json
from .checksums import as_written, checksum, is_unchanged

HIDDEN_FOLDER = ".nirena"
_REVISION = 1  # raise it with any change to a result, and every folder is made again


@dataclass(frozen=True)
class Record:
    """Of some files that are made together."""

    made_from: Params
    files: dict[str, str | None]  # checksums by path in the folder; None while it is written
    findings: Params = field(default_factory=dict)  # what later steps need to know
    is_complete: bool = True
    made_by: str = ""

    def __post_init__(self) -> None:
        parts = self.made_from, self.files, self.findings
        if not all(isinstance(part, dict) for part in parts) or not isinstance(self.made_by, str):
            raise TypeError("this is no record")

    @property
    def program(self) -> str:
        """With its version."""
        return self.made_by.partition(",")[0]

    @property
    def is_of_a_table(self) -> bool:
        """Whether a table listed its run. Only a table states a repetition time."""
        return "t_r" in self.made_from

    @property
    def is_current(self) -> bool:
        """Whether it was finished, by any version that gives the results of this one."""
        return self.is_complete and self.made_by.endswith(f"revision {_REVISION}")


@dataclass(frozen=True)
class Ledger:
    """The records of one family of results, such as those of one atlas, each under a name."""

    output: Path
    family: str

    @property
    def folder(self) -> Path:
        return self.output / HIDDEN_FOLDER / self.family

    def read(self, name: str) -> Record | None:
        """None if there is none, or if it is damaged."""
        try:
            return Record(**json.loads(self._path(name).read_bytes()))
        except (OSError, ValueError, TypeError):
            return None

    def content(self, record: Record, path: Path) -> bytes | None:
        """One of its files as it was written. None if that is gone, or says something else."""
        return as_written(path, record.files.get(self._relative(path)))

    def has(self, record: Record, path: Path) -> bool:
        """Whether there is such ``content``."""
        return path.exists() and is_unchanged(path, record.files.get(self._relative(path)))

    def names(self, kind: str) -> list[str]:
        """Within that kind. No record is opened."""
        return [path.stem for path in (self.folder / kind).glob("[!.]*.json")]

    def read_all(self, kind: str, start: str = "") -> dict[str, Record]:
        """The records whose names begin with ``kind/start``. "sub-01_" finds "sub-01" too."""
        paths = [*(self.folder / kind).glob(f"{start or '[!.]'}*.json")]
        if start.endswith("_"):
            paths.append(self._path(f"{kind}/{start[:-1]}"))
        names = sorted(f"{kind}/{path.stem}" for path in paths)
        records = {name: self.read(name) for name in names}
        return {name: record for name, record in records.items() if record}

    def is_fresh(self, name: str, made_from: Params) -> bool:
        """Whether its files were made from just this, and are as they were written."""
        record = self.read(name)
        return (
            record is not None and record.made_from == as_json(made_from) and self.is_sound(record)
        )

    def is_sound(self, record: Record) -> bool:
        """Whether it is current, and its files have not changed since."""
        files = record.files.items()
        return record.is_current and all(is_unchanged(self.output / n, known) for n, known in files)

    def write(
        self,
        name: str,
        made_from: Params,
        contents: Mapping[Path, Content],
        findings: Params | None = None,
        obsolete: Iterable[Path] = (),
    ) -> list[Path]:
        """Replace the record and its files, and return the paths written.

        Files that only the earlier record had are removed, as are the ``obsolete`` ones. The
        record lists all of these first, so that a kill leaves none of them unrecorded.
        """
        self._path(name).parent.mkdir(parents=True, exist_ok=True)
        with locked(self.folder):
            touched = {*self._files_of(name), *obsolete, *contents}
            unfinished = dict.fromkeys(sorted(map(self._relative, touched)))
            remove_unfinished(self._path(name))
            self._save(name, Record(as_json(made_from), unfinished, findings or {}, False))

            for path in touched:
                remove_unfinished(path)
            for path, content in contents.items():
                path.parent.mkdir(parents=True, exist_ok=True)
                write_file(path, content)
            self._delete(touched - {*contents})

            files = {self._relative(path): checksum(path) for path in contents}
            self._save(name, Record(as_json(made_from), files, findings or {}, True, _program()))
        return list(contents)

    def amend(self, name: str, record: Record) -> None:
        """Replace the record, and leave its files alone."""
        if self.read(name) != record:
            with locked(self.folder):
                self._save(name, record)

    def remove(self, name: str) -> None:
        """The record with its files."""
        if self._path(name).exists():
            self.write(name, {}, {})
            self._delete([self._path(name)])

    def _path(self, name: str) -> Path:
        return self.folder / f"{name}.json"

    def _relative(self, path: Path) -> str:
        return path.relative_to(self.output).as_posix()

    def _files_of(self, name: str) -> list[Path]:
        """An edited record cannot lead outside the folder."""
        record = self.read(name)
        paths = map(Path, record.files if record else ())
        return [self.output / p for p in paths if not p.is_absolute() and ".." not in p.parts]

    def _save(self, name: str, record: Record) -> None:
        write_file(self._path(name), to_json(asdict(record)))

    def _delete(self, paths: Iterable[Path]) -> None:
        """With the folders that this leaves empty."""
        for path in paths:
            path.unlink(missing_ok=True)
            with suppress(OSError):
                for folder in path.relative_to(self.output).parents[:-1]:
                    (self.output / folder).rmdir()


def as_json(values: Params) -> Params:
    """As it would be read back: with lists for tuples and arrays."""
    return dict(json.loads(to_json(values)))


def _program() -> str:
    return f"{program()}, revision {_REVISION}"
