"""The targets and groups of some samples, and the ways to split them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from sklearn.model_selection import check_cv

from ..._arguments.types import Folding
from ..._kernels.compiling import Array
from .._folds import DEFAULT_N_FOLDS, Folds, Split

_INNER_FOLDS = 3


@dataclass(frozen=True)
class Targets:
    """What there is to learn about some samples. Indexing selects samples."""

    y: Array  # (samples,), as the user gave them
    columns: Array  # (samples, models); for classes, booleans of one against the rest
    groups: Array | None  # (samples,)

    def __getitem__(self, rows: Array) -> "Targets":
        groups = None if self.groups is None else self.groups[rows]
        return Targets(self.y[rows], self.columns[rows], groups)

    @property
    def are_classes(self) -> bool:
        return bool(self.columns.dtype == bool)

    def is_learnable(self) -> bool:
        """Whether each classifier has samples both of its class and of the rest."""
        if not self.are_classes:
            return True
        has_both = self.columns.any(axis=0) & ~self.columns.all(axis=0)
        return bool(np.all(has_both))

    def split(self, cv: Folding, places: Sequence[Array] = ()) -> list[Split]:
        """The splits of ``cv`` that hold any sample out.

        Given splits may count more than these samples. Each of ``places`` has, for all that could
        be counted, the index among these or else -1.
        """
        if cv is None:
            cv = DEFAULT_N_FOLDS
        splitter = Folds(int(cv), self.are_classes) if isinstance(cv, int | np.integer) else cv
        splits = list(check_cv(splitter).split(self.y, self.y, self.groups))

        if not splits:
            raise ValueError("cv gives no split. A generator serves only once: pass list(cv).")

        n_counted = max((_n_counted(part) for split in splits for part in split), default=0)
        fitting = [each for each in (np.arange(len(self.y)), *places) if len(each) >= n_counted]
        if not fitting:
            raise ValueError(
                f"the splits of cv count {n_counted} samples, and there are fewer. Pass splits of "
                "these images."
            )

        def among_these(part: Array) -> Array:
            indices = fitting[0][part] if len(part) else np.empty(0, int)
            return np.asarray(indices[indices >= 0])

        splits = [(among_these(train), among_these(test)) for train, test in splits]
        return [(train, test) for train, test in splits if len(test)]

    def taking(self, sources: Array) -> "Targets":
        """Each sample with the target of its source, and its own group."""
        return Targets(self.y[sources], self.columns[sources], self.groups)

    def inner_folds_key(self) -> bytes:
        """All that ``inner_folds`` depends on, for the same samples and groups."""
        if not self.are_classes:
            return b""
        classes = np.unique(self.y, return_inverse=True)[1]
        if self.groups is None or (self.groups == self.groups[0]).all():
            return classes.tobytes()
        return classes[np.lexsort((classes, self.groups))].tobytes()

    def inner_folds(self) -> list[Split]:
        """The splits to tune on; none if there are too few samples."""
        if self.are_classes:
            _, class_sizes = np.unique(self.y, return_counts=True)
            most_folds = int(class_sizes.min())
        else:
            most_folds = len(self.y) // 2
        if most_folds < 2:
            return []

        has_groups = self.groups is not None and len(np.unique(self.groups)) > 1
        targets = self if has_groups else replace(self, groups=None)
        splits = targets.split(min(_INNER_FOLDS, most_folds))
        return [(train, test) for train, test in splits if self[train].is_learnable()]


def _n_counted(part: Array) -> int:
    """Of flags or of indices."""
    part = np.asarray(part)
    return len(part) if part.dtype == bool else int(part.max(initial=-1)) + 1
