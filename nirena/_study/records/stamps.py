"""Stamps of a run's input files. They are taken before the files are read."""

from pathlib import Path

from ..._files.names import stem_of
from ..._finding.run_files import RunFiles
from .checksums import checksum, checksum_of, with_unix_lines

Stamps = dict[str, str | None]  # by path in the input folder; None for a file that is absent


def stamps_of(run: RunFiles, root: Path) -> Stamps:
    """Of every file that could bear on the run's signals."""
    sidecar = run.images[0].with_name(f"{stem_of(run.images[0].name)}.json")
    paths = [*run.images, sidecar]
    if run.confounds:
        paths += [run.confounds, run.confounds.with_suffix(".json")]
    if run.mask:
        paths.append(run.mask)
    return {_name_in(root, path): stamp(path) for path in paths}


def _name_in(root: Path, path: Path) -> str:
    """A table may list files from anywhere."""
    return (path.relative_to(root) if path.is_relative_to(root) else path).as_posix()


def have_changed(stamps: Stamps, root: Path) -> bool:
    return any(stamp(root / name) != known for name, known in stamps.items())


def stamp(path: Path) -> str | None:
    """A small file's checksum, whatever its line endings.

    A series takes too long to read, and has its size and time.
    """
    try:
        if path.suffix in (".tsv", ".json", ".csv", ".txt", ".par", ".1D"):
            return checksum_of(with_unix_lines(path.read_bytes()))
        if path.name.endswith("_mask.nii.gz"):
            return checksum(path)
        status = path.stat()
    except OSError:
        return None
    return f"{status.st_size} bytes at {status.st_mtime_ns}"


def sources_of(run: RunFiles) -> list[Path]:
    """The files that its signals come from."""
    sources = list(run.images)
    if run.mask:
        sources.append(run.mask)
    is_chosen = run.denoise or run.columns or run.uses_all_columns
    if run.confounds and (is_chosen or (run.steady_only and run.confounds.exists())):
        sources.append(run.confounds)
    return sources
