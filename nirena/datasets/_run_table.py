"""A table of runs that is also the list of their names, as which it was released."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import pandas as pd


class RunTable(list[str]):
    """A position gives a name, as does a loop. All else is asked of the DataFrame ``run_table``."""

    __module__ = "nirena.datasets"  # it may be pickled

    def __init__(self, names: Iterable[str] = (), table: pd.DataFrame | None = None) -> None:
        super().__init__(names)
        self.run_table = pd.DataFrame() if table is None else table

    def __getitem__(self, key: Any) -> Any:
        return (
            super().__getitem__(key) if isinstance(key, Integral | slice) else self.run_table[key]
        )

    def __setitem__(self, key: Any, value: Any) -> None:
        if isinstance(key, str):
            self.run_table[key] = value
        else:
            super().__setitem__(key, value)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "run_table":
            raise AttributeError(name)
        return getattr(self.run_table, name)
