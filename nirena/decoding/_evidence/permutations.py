"""The permutation test: parcels once for each split, and all that sees targets for each shuffle."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Integral
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

from ..._arguments.types import Folding
from ..._arguments.warning_log import warn
from ..._kernels.blas import single_blas_thread
from ..._kernels.compiling import Array
from ..._kernels.threads import current_threads
from ..._kernels.zscore import zscore
from ..._pooling.progress import progress
from .._folds import DEFAULT_N_FOLDS, Split
from .._inputs.targets import Targets
from .._learning.held_out import HeldOut
from .._learning.tuning import Tuning, in_row_basis
from .._problem import Design, Problem
from .shuffles import Shuffles, shuffles_of

_FEWEST = 40  # arrangements. Two classes tie with their swap, so fewer never reach p < 0.05.
_PLENTY = 1000
_WORTH_PROCESSES = 6  # seconds of work; starting them takes about half of that
_BATCHES_PER_WORKER = 16
_MOST_DRAWS = 1000  # for one shuffle that leaves every class in every training part
_CONFOUNDED = 0.5
_TIE = 1e-10


class Plan(NamedTuple):
    """The splits to score on, and the shuffles that are fair on them."""

    splits: list[Split]
    shuffles: Shuffles
    words: str


def plan_shuffles(design: Design, cv: Folding, n_permutations: int) -> Plan:
    """Splits that were made to suit the true targets must suit the shuffled ones as well."""
    free = shuffles_of(design)
    narrowed = free.within(design.splits)
    splits = design.splits
    shuffles = free
    words = free.words
    if narrowed is not free and _follow_targets(design, cv, free, narrowed):
        is_count = cv is None or isinstance(cv, Integral)
        if narrowed.count() < (_PLENTY if is_count else _FEWEST):
            splits = _blind_folds(design.targets, cv)
            words += ", on folds that were drawn without the targets"
        else:
            shuffles = narrowed
            words = narrowed.words

    count = shuffles.count()
    if count < _FEWEST:
        raise ValueError(
            f"the targets can be shuffled ({words}) in only {count:.0f} ways, too few for a "
            "p-value under 0.05. Use more groups, runs or blocks, or fewer folds (cv)."
        )
    if count < n_permutations:
        warn(
            f"the targets can be shuffled ({words}) in only {count:.0f} ways, so shuffles repeat, "
            f"and the p-value cannot fall much below {1 / count:.2g}."
        )
    _warn_of_confounds(design)
    return Plan(splits, shuffles, f"The targets were shuffled {words}.")


def _warn_of_confounds(design: Design) -> None:
    if design.targets.are_classes or design.samples.confounds is None:
        return
    confounds = zscore(design.samples.confound_values()[design.rows])[0]
    correlation = np.abs(zscore(design.targets.columns)[0].T @ confounds).max() / len(confounds)
    if correlation > _CONFOUNDED:
        warn(
            f"a confound correlates at {correlation:.2f} with the targets. Shuffling breaks that "
            "link too, so the p-value may be too small."
        )


def _follow_targets(design: Design, cv: Folding, free: Shuffles, narrowed: Shuffles) -> bool:
    """Of a list of splits it cannot be known, and they are taken to wherever that costs little."""
    if not (cv is None or isinstance(cv, Integral) or hasattr(cv, "split")):
        return narrowed.count() >= _PLENTY
    rng = np.random.default_rng(0)

    def tests_for(targets: Targets) -> list[list[int]]:
        return [test.tolist() for _, test in targets.split(cv, design.places)]

    true_tests = [test.tolist() for _, test in design.splits]
    if tests_for(design.targets) != true_tests:  # it is random, with no seed
        return "Stratified" in type(cv).__name__
    return any(tests_for(design.targets.taking(free.draw(rng))) != true_tests for _ in range(3))


def _blind_folds(targets: Targets, cv: Folding) -> list[Split]:
    groups = np.arange(len(targets.y)) if targets.groups is None else targets.groups
    names, numbers = np.unique(groups, return_inverse=True)
    n_folds = min(len(names), int(cv) if isinstance(cv, Integral) else DEFAULT_N_FOLDS)
    folds = np.random.default_rng(0).permutation(len(names))[numbers] % n_folds
    return [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in range(n_folds)]


@dataclass
class _Reduced:
    """One split's signals, which no target has touched."""

    train: Array
    test: Array
    signals: list[tuple[Array, Array]]  # of both, for each number of parcels
    _folds: dict[bytes, list[Split]] = field(default_factory=dict)  # the last that were made

    def outputs(self, tuning: Tuning, all_targets: Targets) -> Array:
        """For the held-out samples, of the model that is tuned and fitted on these targets."""
        targets = all_targets[self.train]
        key = targets.inner_folds_key()
        if key not in self._folds:
            self._folds = {key: targets.inner_folds()}

        has_choice = len(self.signals) > 1
        candidates = [
            tuning.best_candidate(
                seen, targets.columns, targets.y, lambda: self._folds[key], has_choice, False
            )
            for seen, _ in self.signals
        ]
        best = int(np.argmax([candidate.score for candidate in candidates]))
        coef, intercept = candidates[best].refit()
        return np.asarray(self.signals[best][1] @ coef.T + intercept)


def permutation_scores(
    problem: Problem, plan: Plan, n_permutations: int, rng: np.random.Generator, verbose: int
) -> tuple[float, Array]:
    """The true score, and that of each shuffle."""
    learner = problem.learner
    targets = problem.design.targets
    reduced = learner.for_each_split(
        partial(_reduce, problem), problem.features, plan.splits, verbose
    )
    score_each = partial(_scores, learner.tuning, targets, reduced)
    (score,) = score_each([np.arange(len(targets.y))])

    sources = [_learnable_shuffle(plan, targets, rng) for _ in range(n_permutations)]
    null_scores: list[float] = []
    with progress(n_permutations, "shuffle", verbose, "Shuffling") as advance:
        for scores in _in_batches(score_each, sources):
            null_scores += scores
            advance(len(scores), "scored")
    return score, np.array(null_scores)


def p_value_of(score: float, null_scores: Array) -> float:
    """The true targets count as one more shuffle, so it is never 0 (Phipson and Smyth, 2010)."""
    n_as_good = np.count_nonzero(~(null_scores < score - _TIE))
    return (1 + n_as_good) / (1 + len(null_scores))


def _reduce(problem: Problem, split: Split) -> _Reduced:
    train, test = split
    learner = problem.learner
    training = learner.training(problem.features, train, basis=np.empty((len(train), 0)))
    signals = []
    for clustering in learner.clusterings:
        parcels, seen = training.reduced(clustering)
        unseen = training.scaler.signals(problem.features, test, parcels)
        if seen.any() and learner.tuning.gains_from_row_basis(seen):
            in_basis, mixing = in_row_basis(seen)
            signals.append((in_basis, unseen @ seen.T @ mixing.T))
        else:
            signals.append((seen, unseen))
    return _Reduced(train, test, signals)


def _learnable_shuffle(plan: Plan, targets: Targets, rng: np.random.Generator) -> Array:
    for _ in range(_MOST_DRAWS):
        sources = plan.shuffles.draw(rng)
        shuffled = targets.taking(sources)
        if all(shuffled[train].is_learnable() for train, _ in plan.splits):
            return sources
    raise ValueError("shuffling leaves a class out of some training part. Use more folds (cv).")


def _scores(
    tuning: Tuning, targets: Targets, reduced: list[_Reduced], sources: list[Array]
) -> list[float]:
    """A worker's task."""
    reduced = [replace(split) for split in reduced]
    scores = []
    with single_blas_thread():
        for shuffled in map(targets.taking, sources):
            outputs = [split.outputs(tuning, shuffled) for split in reduced]
            held_out = HeldOut([split.test for split in reduced], outputs)
            scores.append(held_out.overall_score(tuning.scoring, shuffled))
    return scores


def _in_batches(
    score_each: Callable[[list[Array]], list[float]], sources: list[Array]
) -> Iterator[list[float]]:
    """In order. The work is mostly Python's own, so a long test goes to processes."""
    start = time.perf_counter()
    yield score_each(sources[:1])
    is_long = (time.perf_counter() - start) * len(sources) > _WORTH_PROCESSES

    workers = current_threads() if is_long else 1
    length = 1 + len(sources) // (_BATCHES_PER_WORKER * workers)
    batches = (sources[first : first + length] for first in range(1, len(sources), length))
    if workers == 1:
        yield from map(score_each, batches)
    else:
        yield from Parallel(workers, "loky", return_as="generator")(
            map(delayed(score_each), batches)
        )
