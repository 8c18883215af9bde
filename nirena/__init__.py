"""Fast, connected brain parcels with ReNA, for nilearn."""

import typing as _typing
from importlib import import_module as _import_module

from ._estimators import migrations as _migrations  # noqa: F401, as old pickles look for their modules at once

if _typing.TYPE_CHECKING:
    from ._estimators.atlas import learn_atlas
    from ._estimators.parcellation import Parcellation
    from ._estimators.rena import RefinedReNA, ReNA

__all__ = ["Parcellation", "ReNA", "RefinedReNA", "learn_atlas"]
_HOMES = {
    "Parcellation": "parcellation",
    "ReNA": "rena",
    "RefinedReNA": "rena",
    "learn_atlas": "atlas",
}
_MODULES = "baselines", "bids", "datasets", "decoding", "decomposition", "metrics", "plotting"


def __getattr__(name: str) -> _typing.Any:
    """Everything loads on first use, so that the command line starts without scikit-learn."""
    if name in _HOMES:
        return getattr(_import_module(f"{__name__}._estimators.{_HOMES[name]}"), name)
    if name in _MODULES:
        return _import_module(f"{__name__}.{name}")
    if name == "__version__":
        return _import_module("importlib.metadata").version(__name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_MODULES, "__version__"]
