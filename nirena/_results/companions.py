"""The scores and the report beside a result, which no longer hold once it is replaced."""

from collections.abc import Iterable
from pathlib import Path

from .._arguments.warning_log import warn
from .._files.names import stem_of

_OPENING_BYTES = 1000
_SCORES_HEADER = b"atlas\tn_parcels\thomogeneity\tdcbc\tagreement"
_TITLES = b"<title>Parcellation report</title>", b"<title>ICA report</title>"


def scores_beside(path: Path) -> Path:
    return path.with_name(f"{stem_of(path.name)}_validation.tsv")


def report_beside(path: Path) -> Path:
    return path.with_name(f"{stem_of(path.name)}.html")


def is_ours(path: Path) -> bool:
    """Whether it opens as our scores or reports do."""
    try:
        with path.open("rb") as file:
            opening = file.read(_OPENING_BYTES)
    except OSError:
        return False
    return opening.startswith(_SCORES_HEADER) or any(title in opening for title in _TITLES)


def warn_of_outdated(companions: Iterable[Path], path: Path) -> None:
    """Names those that are still there, after the result in ``path`` was replaced."""
    names = [str(companion) for companion in companions if companion.is_file()]
    if names:
        warn(
            f"{' and '.join(names)} may describe an earlier result than {path}. Delete what is "
            "outdated, or make it again."
        )
