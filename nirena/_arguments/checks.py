"""Checks of arguments. Each error names the argument and what it takes."""

from collections.abc import Hashable, Iterable
from math import inf
from numbers import Integral, Real


def check_count(name: str, value: int | None, optional: bool = False) -> None:
    if optional and value is None:
        return
    if not _is_count(value):
        raise ValueError(f"{name} must be a positive integer, not {value!r}.")


def check_amount(name: str, value: float) -> None:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or not 0 <= float(value) < inf:
        raise ValueError(f"{name} must be 0 or a positive number, not {value!r}.")


def check_choice(name: str, value: Hashable, choices: Iterable[Hashable]) -> None:
    if value not in list(choices):
        listed = ", ".join(repr(choice) for choice in choices)
        raise ValueError(f"{name} must be one of {listed}, not {value!r}.")


def resolve_count(name: str, value: float | None, n_features: int) -> int:
    """The number asked for by a count, a fraction of the features, or None (a twentieth)."""
    if value is None:
        return max(1, n_features // 20)  # as in the paper

    is_float = isinstance(value, Real) and not isinstance(value, Integral)
    if is_float and 0 < float(value) <= 1:
        rounding_slack = 1e-9  # 0.29 * 100 is just below 29
        return max(1, int(float(value) * n_features + rounding_slack))

    if not _is_count(value):
        raise ValueError(
            f"{name} must be a positive integer, a fraction between 0 and 1 or None, not {value!r}."
        )
    return int(value)


def is_number(value: object) -> bool:
    return isinstance(value, Real)


def is_masker(mask: object) -> bool:
    """Whether it is one of nilearn's maskers, which are slow to import."""
    return hasattr(mask, "get_params") and hasattr(mask, "mask_img")


def _is_count(value: float | None) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and value > 0
