"""Checks of arguments. Each error names the argument and what it takes."""

from collections.abc import Hashable, Iterable
from math import inf
from numbers import Integral, Real


def check_count(name: str, value: int | None, optional: bool = False) -> None:
    if not (optional and value is None) and not _is_count(value):
        raise ValueError(f"{name} must be a positive integer, not {value!r}.")


def check_amount(name: str, value: float) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < inf:
        raise ValueError(f"{name} must be 0 or a positive number, not {value!r}.")


def check_choice(name: str, value: Hashable, choices: Iterable[Hashable]) -> None:
    if value not in list(choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def resolve_count(name: str, wish: float | None, n_features: int) -> int:
    """A count, a fraction of the features, or None for the paper's twentieth."""
    if wish is None:
        return max(1, n_features // 20)
    if isinstance(wish, Real) and not isinstance(wish, Integral) and 0 < float(wish) <= 1:
        return max(1, int(float(wish) * n_features + 1e-9))
    if not _is_count(wish):
        raise ValueError(
            f"{name} must be a positive integer, a fraction between 0 and 1 or None, not {wish!r}."
        )
    return int(wish)


def is_masker(mask: object) -> bool:
    """Whether it is one of nilearn's maskers, which are slow to import."""
    return hasattr(mask, "get_params") and hasattr(mask, "mask_img")


def _is_count(value: float | None) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and value > 0
