"""One parcellation and one tuned model for each split of the samples."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from sklearn.model_selection import check_cv

from .._arguments.settings import Params
from .._arguments.types import Folding
from .._core.grouping import Grouping
from .._core.kernels import Array, spread
from .._pipeline.clustering import Clustering
from .._pooling.progress import progress
from ._folds import Folds
from ._linear import Scaler, linear_scores
from ._models import Candidate, Tuning
from ._supervision import Stretch

_INNER_FOLDS = 3
_SMALL = 2**24  # values, up to which threads do better on a split each than inside one


@dataclass(frozen=True)
class Part:
    """The targets of some samples."""

    y: Array
    targets: Array  # a column for each linear model; boolean for classes
    groups: Array | None

    def __getitem__(self, rows: Array) -> "Part":
        return Part(
            self.y[rows], self.targets[rows], None if self.groups is None else self.groups[rows]
        )

    def is_learnable(self) -> bool:
        return self.targets.dtype != bool or bool(
            np.all(self.targets.any(0) & ~self.targets.all(0))
        )

    def split(self, cv: Folding) -> list[tuple[Array, Array]]:
        cv, index = 10 if cv is None else cv, np.arange(len(self.y))
        folds = (
            Folds(int(cv), self.targets.dtype == bool) if isinstance(cv, int | np.integer) else cv
        )
        splits = check_cv(folds).split(self.y, self.y, self.groups)
        return [(index[train], index[test]) for train, test in splits if len(test)]

    def inner_folds(self) -> list[tuple[Array, Array]]:
        classes = self.targets.dtype == bool
        fewest = np.unique(self.y, return_counts=True)[1].min() if classes else len(self.y) // 2
        if fewest < 2:
            return []
        several = self.groups is not None and len(np.unique(self.groups)) > 1
        part = self if several else Part(self.y, self.targets, None)
        splits = part.split(min(_INNER_FOLDS, int(fewest)))
        return [(train, test) for train, test in splits if self[train].is_learnable()]


class SplitFit(NamedTuple):
    """The linear models of one split, one row for each, on the features as they were read."""

    setting: Params
    coef: Array
    intercept: Array
    held_out: Array  # (its held-out samples, models)


class _Found(NamedTuple):
    """The best model on one parcellation."""

    model: Candidate
    parcels: Grouping
    clustering: Clustering


@dataclass(frozen=True)
class Learner:
    """How a split is fitted. ``tuning`` is called with its training labels."""

    clusterings: list[Clustering]
    tuning: Callable[[Array], Tuning]
    supervision: float
    standardize: bool

    def fit_splits(
        self, X: Array, whole: Part, splits: list[tuple[Array, Array]], verbose: int
    ) -> list[SplitFit]:
        def fit_some(start: int, stop: int) -> list[SplitFit]:
            fits = []
            for train, test in splits[start:stop]:
                fits.append(self._fit(X, whole[train], train, test))
                advance(1, "fitted")
            return fits

        # Other people's estimators may share a random generator, which threads would shuffle.
        own = isinstance(self.clusterings[0].settings.method, str) and self.tuning(whole.y).is_exact
        with progress(len(splits), "split", verbose) as advance:
            if not own or X.size > _SMALL:
                return fit_some(0, len(splits))
            return [fit for some in spread(fit_some, len(splits), grain=1) for fit in some]

    def _fit(self, X: Array, part: Part, train: Array, test: Array) -> SplitFit:
        scaler, scaled = Scaler.learn(X, train, self.standardize)
        tuning, folds, options = self.tuning(part.y), cache(part.inner_folds), self.clusterings

        def search(options: list[Clustering], supervision: float, quick: bool = False) -> _Found:
            stretch, found = Stretch.along(part.targets, supervision), []
            stretch.apply(scaled)
            for clustering in options:
                parcels = clustering(scaled)
                reduced = parcels.reduce(scaled, scaling=True).astype(float, order="C")
                stretch.inverse().apply(reduced)
                model = tuning.best(reduced, part.targets, folds, len(options) > 1, quick)
                found.append(_Found(model, parcels, clustering))
            return max(found, key=lambda each: each.model.score)

        if len(options) > 1 and self.supervision:
            # Supervised parcels have seen the inner folds' targets, which flatters the coarse ones.
            # The winner is tuned afresh. Fits without runs keep the choice that was released.
            options = [search(options, 0, quick=tuning.by_run).clustering]
        model, parcels, _ = search(options, self.supervision)
        coef, intercept = model.refit()
        # Weights map back through the adjoint: expanding would count a parcel once per voxel.
        coef, intercept = scaler.undo(parcels.adjoint(coef, scaling=True), intercept)
        held_out = linear_scores(X[test], coef, intercept).reshape(len(test), -1)
        return SplitFit({**model.setting, "n_parcels": parcels.count}, coef, intercept, held_out)
