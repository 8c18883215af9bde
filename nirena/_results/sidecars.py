"""The JSON beside a label image: which files belong to it, and how it was made."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from difflib import get_close_matches
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from .._arguments.settings import Params, Settings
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
        made = {"Description": description, "GeneratedBy": generated_by()}
        return to_json({**made, "format_version": FORMAT_VERSION, **vars(self)})

    @staticmethod
    def read(path: Path) -> "Sidecar":
        content = read_json(path) if is_present(path) else {}
        signed = "nirena" in str(content.get("GeneratedBy")) and {"images", "meshes"} & {*content}
        if not signed and not {"format_version", "settings"} <= set(content):
            return Sidecar()
        for key in "format_version", "settings":
            if key not in content:
                raise ValueError(f"{path} has no key {key!r}. Restore it, or check its spelling.")
        _check(path, {key: content[key] for key in _TOP if key in content}, _TOP)
        if content["format_version"] > FORMAT_VERSION:
            raise ValueError(
                f"{path} has format version {content['format_version']}, and this nirena reads "
                f"version {FORMAT_VERSION}. Upgrade nirena."
            )
        check_settings(path, content["settings"])
        return Sidecar(**{key: content[key] for key in vars(Sidecar()) if key in content})


def check_settings(path: Path, settings: Params) -> None:
    _check(path, settings, _SETTINGS)
    try:
        Settings.of(settings)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from error


def generated_by() -> list[dict[str, str]]:
    return [{"Name": "nirena", "Version": version("nirena")}]


def to_json(content: Params) -> bytes:
    text = json.dumps(content, indent=2, default=lambda value: np.asarray(value).tolist())
    return f"{text}\n".encode()


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and 0 <= value < 1e18


def _are_numbers(value: Any) -> bool:
    if isinstance(value, list):
        return all(each is None or _are_numbers(each) for each in value)
    return type(value) in (int, float) and _is_number(abs(value))


# What a key must hold, in words and as a test.
_Rule = tuple[str, Callable[[Any], bool]]
_FLAG: _Rule = "true or false", lambda value: value in (True, False, None)
_NUMBER: _Rule = "a number or null", lambda value: value is None or _is_number(value)
_NUMBERS: _Rule = "numbers or null", lambda value: value in (None, "fast") or _are_numbers(value)
_TEXT: _Rule = "text", lambda value: isinstance(value, str)
_NAMES: _Rule = (
    "a list of file names",
    lambda value: isinstance(value, list) and all(isinstance(name, str) for name in value),
)
_TOP: dict[str, _Rule] = {
    "format_version": ("a whole number, without quotes", lambda v: type(v) is int and v > 0),
    "settings": ("an object", lambda value: isinstance(value, dict)),
    "images": _NAMES,
    "meshes": _NAMES,
    "confounds": _FLAG,
    "space": ("text or null", lambda value: isinstance(value, str | None)),
}
_SETTINGS: dict[str, _Rule] = {
    **dict.fromkeys(["method", "metric"], _TEXT),
    **dict.fromkeys(["n_parcels", "neighborhood", "max_size", "min_component_size"], _NUMBER),
    **dict.fromkeys(["compactness", "min_coverage", "low_pass", "high_pass", "t_r"], _NUMBER),
    **dict.fromkeys(["scaling", "detrend", "standardize_confounds"], _FLAG),
    **dict.fromkeys(["smoothing_fwhm", "target_affine", "target_shape"], _NUMBERS),
    "high_variance_confounds": _FLAG,
    "standardize": ("text or null", lambda value: isinstance(value, str | bool | None)),
    "clean_args": ("an object or null", lambda value: isinstance(value, dict | None)),
}


def _check(path: Path, entries: Params, rules: dict[str, _Rule]) -> None:
    for key, value in entries.items():
        if key not in rules:
            guess = "".join(f" Is it {near!r}?" for near in get_close_matches(key, rules, 1))
            raise ValueError(
                f"{path} has the unknown setting {key!r}.{guess} Correct or remove it."
            )
        wanted, holds = rules[key]
        if not holds(value):
            raise ValueError(f"{path}: {key!r} must be {wanted}, not {value!r:.60}. Correct it.")
