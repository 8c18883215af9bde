"""One parcellation and one tuned model for each split of the samples."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from math import prod
from typing import NamedTuple, TypeVar

import numpy as np

from ..._arguments.settings import Params
from ..._core.grouping import Grouping
from ..._kernels.compiling import Array
from ..._kernels.threads import spread
from ..._parcels.clustering import Clustering
from ..._pooling.progress import progress
from .._folds import Split
from .._inputs.features import Features
from .._inputs.targets import Targets
from .scaling import Room, Scaler
from .supervision import Stretch
from .training import SummarisedTraining, WholeTraining
from .tuning import Candidate, Tuning

_SMALL = 2**24  # values, up to which threads do better on a split each than inside one

Result = TypeVar("Result")
Training = WholeTraining | SummarisedTraining


class SplitFit(NamedTuple):
    """The linear models of one split, on features that are free of its confounds and not scaled."""

    params: Params
    coef: Array  # (models, features)
    intercept: Array  # (models,)
    outputs: Array  # (all samples, models)
    scaler: Scaler


class _TunedParcels(NamedTuple):
    """A parcellation, the clustering that gave it, and the best model on it."""

    model: Candidate
    parcels: Grouping
    clustering: Clustering
    signals: Array  # of the training samples


@dataclass(frozen=True)
class Learner:
    """How a split is fitted."""

    clusterings: list[Clustering]  # one for each number of parcels to choose from
    tuning: Tuning
    supervision: float
    standardize: bool
    has_budget: bool
    rank: int | None  # of the summary, if the samples exceed that
    room: Room = field(default_factory=Room)

    def for_each_split(
        self, work: Callable[[Split], Result], features: Features, splits: list[Split], verbose: int
    ) -> list[Result]:
        def work_on_range(start: int, stop: int) -> list[Result]:
            results = []
            for split in splits[start:stop]:
                results.append(work(split))
                advance(1, "fitted")
            return results

        # Other people's estimators may share a random generator, which threads would shuffle.
        is_named_method = isinstance(self.clusterings[0].options.method, str)
        is_thread_safe = is_named_method and self.tuning.is_exact
        with progress(len(splits), "split", verbose, "Fitting") as advance:
            if not is_thread_safe or self.has_budget or prod(features.shape) > _SMALL:
                return work_on_range(0, len(splits))
            by_thread = spread(work_on_range, len(splits), grain=1)
            return [result for results in by_thread for result in results]

    def training(self, features: Features, train: Array, basis: Array) -> Training:
        """``basis`` spans the targets, or has no column."""
        if self.rank is None:
            return WholeTraining(features, train, self.standardize, self.room)
        return SummarisedTraining(features, train, self.standardize, self.rank, basis)

    def fit_split(self, features: Features, all_targets: Targets, split: Split) -> SplitFit:
        train, _ = split
        scaler, best = self._tuned(features, train, all_targets[train])
        parcel_coef, intercept = best.model.refit()

        outputs = np.empty(all_targets.columns.shape)
        others = np.setdiff1d(np.arange(len(outputs)), train)
        outputs[train] = best.signals @ parcel_coef.T + intercept
        outputs[others] = scaler.signals(features, others, best.parcels) @ parcel_coef.T + intercept

        # Weights map back through the adjoint: expanding would count a parcel once per voxel.
        scaled_coef = best.parcels.adjoint(parcel_coef, scaling=True)
        coef, intercept = scaler.undo(scaled_coef, intercept)
        params = {**best.model.params, "n_parcels": best.parcels.count}
        return SplitFit(params, coef, intercept, outputs, scaler)

    def _tuned(
        self, features: Features, train: Array, targets: Targets
    ) -> tuple[Scaler, _TunedParcels]:
        """``targets`` are those of the training samples."""
        stretch = Stretch.along(targets.columns, self.supervision)
        basis = stretch.basis if self.supervision else stretch.basis[:, :0]
        training = self.training(features, train, basis)
        inner_folds = cache(targets.inner_folds)

        clusterings = self.clusterings
        if len(clusterings) > 1 and self.supervision:
            # Supervised parcels have seen the inner folds' targets, which flatters the coarse ones.
            # The winner is tuned afresh. Fits without runs keep the choice that was released.
            quick = self.tuning.is_centred
            winner = self._search(training, targets, inner_folds, clusterings, quick)
            clusterings = [winner.clustering]
        training.supervise(stretch)
        return training.scaler, self._search(training, targets, inner_folds, clusterings)

    def _search(
        self,
        training: Training,
        targets: Targets,
        inner_folds: Callable[[], list[Split]],
        clusterings: list[Clustering],
        quick: bool = False,
    ) -> _TunedParcels:
        """The parcels and the model that score best."""

        def tuned(clustering: Clustering) -> _TunedParcels:
            parcels, signals = training.reduced(clustering)
            model = self.tuning.best_candidate(
                signals, targets.columns, targets.y, inner_folds, len(clusterings) > 1, quick
            )
            return _TunedParcels(model, parcels, clustering, signals)

        return max(map(tuned, clusterings), key=lambda contender: contender.model.score)
