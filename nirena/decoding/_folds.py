"""What an integer ``cv`` means."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import TypeAlias

import numpy as np
from sklearn import model_selection

from .._kernels.compiling import Array

Split: TypeAlias = tuple[Array, Array]  # the indices of the training and of the held-out samples

DEFAULT_N_FOLDS = 10


@dataclass
class Folds:
    """A splitter that keeps groups whole if it is given any. ``random`` draws as FREM does."""

    __module__ = "nirena.decoding"  # it is pickled inside nilearn's decoders

    count: int
    stratified: bool
    random: bool = False

    def split(self, X: Array, y: Array, groups: Array | None = None) -> Iterator[Split]:
        if groups is None:
            return iter(self._sample_splitter().split(X, y))

        names, group_numbers = np.unique(groups, return_inverse=True)
        n_groups = len(names)
        if n_groups < 2:
            raise ValueError("groups has a single value, so no group can be held out. Omit it.")
        if not self.random:
            return self._group_splits(y, group_numbers, min(self.count, n_groups))

        # A tenth is held out, or as much as it takes to have every class in it.
        classes = set(y) if self.stratified else set()
        n_groups_by_class = [len(set(group_numbers[y == label])) for label in classes]
        n_folds = max(2, min(10, n_groups, *n_groups_by_class))
        splits = self._endless_group_splits(y, group_numbers, n_groups, n_folds)
        return islice(splits, self.count)

    def get_n_splits(
        self, X: Array | None = None, y: Array | None = None, groups: Array | None = None
    ) -> int:
        if X is None or y is None or groups is None:
            return self.count
        return len(list(self.split(X, y, groups)))

    def _sample_splitter(self) -> model_selection.BaseCrossValidator:
        """scikit-learn's splitter for samples without groups."""
        if self.random and self.stratified:
            return model_selection.StratifiedShuffleSplit(self.count, random_state=0)
        if self.random:
            return model_selection.ShuffleSplit(self.count, random_state=0)
        if self.stratified:
            return model_selection.StratifiedKFold(self.count)
        return model_selection.KFold(self.count)

    def _group_splits(self, y: Array, groups: Array, n_folds: int) -> Iterator[Split]:
        if self.stratified:
            splitter = model_selection.StratifiedGroupKFold(n_folds)
        else:
            splitter = model_selection.GroupKFold(n_folds)
        return ((train, test) for train, test in splitter.split(y, y, groups) if len(test))

    def _endless_group_splits(
        self, y: Array, group_numbers: Array, n_groups: int, n_folds: int
    ) -> Iterator[Split]:
        """Round after round of folds, with the groups numbered at random for each."""
        rng = np.random.default_rng(0)
        while True:
            new_numbers = rng.permutation(n_groups)
            yield from self._group_splits(y, new_numbers[group_numbers], n_folds)
