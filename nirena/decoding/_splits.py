"""One parcellation and one tuned model for each split of the samples."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from .._arguments.settings import Params
from .._core.grouping import Grouping
from .._kernels.compiling import Array
from .._kernels.threads import spread
from .._parcels.clustering import Clustering
from .._pooling.progress import progress
from ._folds import Split
from ._linear import linear_outputs
from ._scaling import Scaler
from ._supervision import Stretch
from ._targets import Targets
from ._tuning import Candidate, Tuning

_SMALL = 2**24  # values, up to which threads do better on a split each than inside one


class SplitFit(NamedTuple):
    """The linear models of one split, on the features as they were read."""

    params: Params
    coef: Array  # (models, features)
    intercept: Array  # (models,)
    held_out: Array  # (held-out samples, models): the outputs


class _TunedParcels(NamedTuple):
    """A parcellation, the clustering that gave it, and the best model on it."""

    model: Candidate
    parcels: Grouping
    clustering: Clustering


@dataclass(frozen=True)
class Learner:
    """How a split is fitted."""

    clusterings: list[Clustering]  # one for each number of parcels to choose from
    tuning: Tuning
    supervision: float
    standardize: bool

    def fit_splits(
        self, X: Array, targets: Targets, splits: list[Split], verbose: int
    ) -> list[SplitFit]:
        """A fit for each split of X, which is (samples, features)."""

        def fit_range(start: int, stop: int) -> list[SplitFit]:
            fits = []
            for train, test in splits[start:stop]:
                fits.append(self._fit_split(X, targets[train], train, test))
                advance(1, "fitted")
            return fits

        # Other people's estimators may share a random generator, which threads would shuffle.
        is_named_method = isinstance(self.clusterings[0].options.method, str)
        is_thread_safe = is_named_method and self.tuning.is_exact
        with progress(len(splits), "split", verbose) as advance:
            if not is_thread_safe or X.size > _SMALL:
                return fit_range(0, len(splits))
            fits_by_thread = spread(fit_range, len(splits), grain=1)
            return [fit for fits in fits_by_thread for fit in fits]

    def _fit_split(self, X: Array, targets: Targets, train: Array, test: Array) -> SplitFit:
        """``targets`` are those of the training samples."""
        scaler, scaled = Scaler.learn(X, train, self.standardize)
        inner_folds = cache(targets.inner_folds)

        clusterings = self.clusterings
        if len(clusterings) > 1 and self.supervision:
            # Supervised parcels have seen the inner folds' targets, which flatters the coarse ones.
            # The winner is tuned afresh. Fits without runs keep the choice that was released.
            quick = self.tuning.is_centred
            winner = self._search(scaled, targets, inner_folds, clusterings, 0, quick)
            clusterings = [winner.clustering]
        best = self._search(scaled, targets, inner_folds, clusterings, self.supervision)

        parcel_coef, intercept = best.model.refit()
        # Weights map back through the adjoint: expanding would count a parcel once per voxel.
        scaled_coef = best.parcels.adjoint(parcel_coef, scaling=True)
        coef, intercept = scaler.undo(scaled_coef, intercept)

        held_out = linear_outputs(X[test], coef, intercept).reshape(len(test), -1)
        params = {**best.model.params, "n_parcels": best.parcels.count}
        return SplitFit(params, coef, intercept, held_out)

    def _search(
        self,
        scaled: Array,
        targets: Targets,
        inner_folds: Callable[[], list[Split]],
        clusterings: list[Clustering],
        supervision: float,
        quick: bool = False,
    ) -> _TunedParcels:
        """The parcels and the model that score best. Supervision stretches ``scaled`` in place."""
        stretch = Stretch.along(targets.columns, supervision)
        stretch.apply(scaled)

        always_score = len(clusterings) > 1
        contenders = []
        for clustering in clusterings:
            parcels = clustering(scaled)
            signals = parcels.reduce(scaled, scaling=True).astype(float, order="C")
            stretch.inverse().apply(signals)
            model = self.tuning.best_candidate(
                signals, targets.columns, targets.y, inner_folds, always_score, quick
            )
            contenders.append(_TunedParcels(model, parcels, clustering))
        return max(contenders, key=lambda contender: contender.model.score)
