"""Fast, connected brain parcels with ReNA, for nilearn."""

from importlib import import_module as _import_module
from importlib.metadata import version as _version
from types import ModuleType as _ModuleType

from ._parcellation import Parcellation
from ._rena import RefinedReNA, ReNA

__all__ = ["Parcellation", "ReNA", "RefinedReNA"]
__version__ = _version("nirena")


def __getattr__(name: str) -> _ModuleType:
    """``nirena.plotting`` and the like load on first use."""
    if name in ("baselines", "datasets", "decoding", "decomposition", "metrics", "plotting"):
        return _import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
