"""What an integer ``cv`` means."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn import model_selection as sk

from .._core.kernels import Array


@dataclass
class Folds:
    """A splitter that keeps groups whole if it is given any. ``random`` draws as FREM does."""

    count: int
    stratified: bool
    random: bool = False

    def split(self, X: Any, y: Any, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        if groups is not None and len(np.unique(groups)) < 2:
            raise ValueError("groups has a single value, so no group can be held out. Omit it.")
        if self.random:
            plain = sk.StratifiedShuffleSplit if self.stratified else sk.ShuffleSplit
            kind = plain if groups is None else sk.GroupShuffleSplit
            splitter = kind(self.count, test_size=0.1, random_state=0)
        elif groups is None:
            splitter = (sk.StratifiedKFold if self.stratified else sk.KFold)(self.count)
        else:
            kind = sk.StratifiedGroupKFold if self.stratified else sk.GroupKFold
            splitter = kind(min(self.count, len(np.unique(groups))))
        return (split for split in splitter.split(X, y, groups) if len(split[1]))

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        return self.count if groups is None else len(list(self.split(X, y, groups)))
