"""What an integer ``cv`` means."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice, repeat

import numpy as np
from sklearn import model_selection as sk

from .._core.kernels import Array


@dataclass
class Folds:
    """A splitter that keeps groups whole if it is given any. ``random`` draws as FREM does."""

    __module__ = "nirena.decoding"  # it is pickled inside nilearn's decoders

    count: int
    stratified: bool
    random: bool = False

    def split(
        self, X: Array, y: Array, groups: Array | None = None
    ) -> Iterator[tuple[Array, Array]]:
        if groups is None and self.random:
            kind = sk.StratifiedShuffleSplit if self.stratified else sk.ShuffleSplit
            return iter(kind(self.count, random_state=0).split(X, y))
        if groups is None:
            return iter(
                (sk.StratifiedKFold if self.stratified else sk.KFold)(self.count).split(X, y)
            )
        names, codes = np.unique(groups, return_inverse=True)
        if len(names) < 2:
            raise ValueError("groups has a single value, so no group can be held out. Omit it.")
        if not self.random:
            return self._of_groups(y, codes, min(self.count, len(names)))
        # A tenth is held out, or as much as it takes to have every class in it.
        classes = set(y) if self.stratified else set()
        n_folds = max(2, min(10, len(names), *(len(set(codes[y == c])) for c in classes)))
        orders = map(np.random.default_rng(0).permutation, repeat(len(names)))
        rounds = (self._of_groups(y, order[codes], n_folds) for order in orders)
        return islice(chain.from_iterable(rounds), self.count)

    def _of_groups(self, y: Array, groups: Array, n_folds: int) -> Iterator[tuple[Array, Array]]:
        kind = sk.StratifiedGroupKFold if self.stratified else sk.GroupKFold
        return (split for split in kind(n_folds).split(y, y, groups) if len(split[1]))

    def get_n_splits(
        self, X: Array | None = None, y: Array | None = None, groups: Array | None = None
    ) -> int:
        return (
            self.count
            if X is None or y is None or groups is None
            else len(list(self.split(X, y, groups)))
        )
