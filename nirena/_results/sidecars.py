"""The JSON beside a label image: which files belong to it, and how it was made."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from difflib import get_close_matches
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._arguments.settings import Params, Settings, arguments_for
from .._files.names import is_present
from .._files.tables import read_json

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Sidecar:
    """Empty for somebody else's atlas."""

    images: list[str] = field(default_factory=list)
    meshes: list[str] = field(default_factory=list)
    settings: Params = field(default_factory=dict)
    confounds: bool = False  # whether some were removed when the parcels were learned
    space: str | None = None  # its name

    def to_bytes(self, description: str) -> bytes:
        header = {
            "Description": description,
            "GeneratedBy": generated_by(),
            "format_version": FORMAT_VERSION,
        }
        return to_json(header | vars(self))

    @staticmethod
    def read(path: Path) -> "Sidecar":
        """The checked sidecar, or an empty one if the file is missing or another tool's."""
        content = read_json(path) if is_present(path) else {}
        if not _is_ours(content):
            return Sidecar()

        _check_content(path, content)
        return Sidecar(**arguments_for(Sidecar, content))


def _is_ours(content: Params) -> bool:
    """Whether nirena wrote it for a label image, even if a key has since been lost."""
    if "format_version" in content and "settings" in content:
        return True
    names_nirena = "nirena" in str(content.get("GeneratedBy"))
    lists_files = "images" in content or "meshes" in content
    return names_nirena and lists_files


def _check_content(path: Path, content: Params) -> None:
    for key in "format_version", "settings":
        if key not in content:
            raise ValueError(f"{path} has no key {key!r}. Restore it, or check its spelling.")

    our_entries = {key: content[key] for key in _TOP_LEVEL_RULES if key in content}
    _check_entries(path, our_entries, _TOP_LEVEL_RULES)
    if content["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {content['format_version']}, and this nirena reads "
            f"version {FORMAT_VERSION}. Upgrade nirena."
        )
    check_settings(path, content["settings"])


def check_settings(path: Path, settings: Params) -> None:
    _check_entries(path, settings, _SETTING_RULES)
    try:
        Settings.of(settings)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from error


def generated_by() -> list[dict[str, str]]:
    return [{"Name": "nirena", "Version": version("nirena")}]


def to_json(content: Params) -> bytes:
    text = json.dumps(content, indent=2, default=lambda value: np.asarray(value).tolist())
    return f"{text}\n".encode()


def _is_amount(value: Any) -> bool:
    """Whether it is a number from 0 up that fits 64 bits. True and False are not."""
    return type(value) in (int, float) and 0 <= value < 1e18


def _are_numbers(value: Any) -> bool:
    """Whether it is a number of either sign, or nested lists of numbers and nulls."""
    if isinstance(value, list):
        return all(item is None or _are_numbers(item) for item in value)
    return type(value) in (int, float) and _is_amount(abs(value))


def _are_names(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(name, str) for name in value)


def _is_version(value: Any) -> bool:
    return type(value) is int and value > 0


class _Rule(NamedTuple):
    """What a key must hold, in words and as a test."""

    description: str
    accepts: Callable[[Any], bool]


_FLAG = _Rule("true or false", lambda value: value in (True, False, None))
_NUMBER = _Rule("a number or null", lambda value: value is None or _is_amount(value))
_NUMBERS = _Rule("numbers or null", lambda value: value in (None, "fast") or _are_numbers(value))
_TEXT = _Rule("text", lambda value: isinstance(value, str))
_FILE_NAMES = _Rule("a list of file names", _are_names)

_TOP_LEVEL_RULES = {
    "format_version": _Rule("a whole number, without quotes", _is_version),
    "settings": _Rule("an object", lambda value: isinstance(value, dict)),
    "images": _FILE_NAMES,
    "meshes": _FILE_NAMES,
    "confounds": _FLAG,
    "space": _Rule("text or null", lambda value: isinstance(value, str | None)),
}
_SETTING_RULES = {
    "method": _TEXT,
    "metric": _TEXT,
    "hemispheres": _TEXT,
    "n_parcels": _NUMBER,
    "neighborhood": _NUMBER,
    "max_size": _NUMBER,
    "min_component_size": _NUMBER,
    "compactness": _NUMBER,
    "min_coverage": _NUMBER,
    "low_pass": _NUMBER,
    "high_pass": _NUMBER,
    "t_r": _NUMBER,
    "scaling": _FLAG,
    "detrend": _FLAG,
    "standardize_confounds": _FLAG,
    "high_variance_confounds": _FLAG,
    "smoothing_fwhm": _NUMBERS,
    "target_affine": _NUMBERS,
    "target_shape": _NUMBERS,
    "standardize": _Rule("text or null", lambda value: isinstance(value, str | bool | None)),
    "clean_args": _Rule("an object or null", lambda value: isinstance(value, dict | None)),
}


def _check_entries(path: Path, entries: Params, rules: dict[str, _Rule]) -> None:
    for key, value in entries.items():
        if key not in rules:
            similar_keys = get_close_matches(key, rules, n=1)
            guess = f" Is it {similar_keys[0]!r}?" if similar_keys else ""
            raise ValueError(
                f"{path} has the unknown setting {key!r}.{guess} Correct or remove it."
            )

        rule = rules[key]
        if not rule.accepts(value):
            raise ValueError(
                f"{path}: {key!r} must be {rule.description}, not {value!r:.60}. Correct it."
            )
