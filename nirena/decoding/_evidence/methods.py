"""What a decoder's fit and its permutation test did, in sentences."""

from collections.abc import Iterator

import numpy as np

from ..._arguments.sentences import Steps, counted, merged, program
from ..._cleaning.confounds import describe_table
from .._learning.scoring import Scoring
from .._learning.tuning import Tuning
from .._problem import Problem

_MODELS = {
    "svc": "a linear support vector machine",
    "svr": "a linear support vector regression",
    "logistic": "a logistic regression",
    "ridge": "a ridge regression",
}
_SCORES = {"roc_auc": "the area under the ROC curve", "r2": "R²"}
PATTERN = (
    "A pattern is the covariance of the images with the decoder's output, scaled to unit variance "
    "(Haufe et al., 2014)."
)


def score_name(scoring: Scoring) -> str:
    if isinstance(scoring, str):
        return _SCORES.get(scoring, scoring.replace("_", " "))
    return str(getattr(scoring, "__name__", scoring))


def fit_steps(problem: Problem, n_parcels: int, is_tuned: bool) -> Steps:
    """``n_parcels`` is the count that the first split chose."""
    return (
        *_data_steps(problem),
        *problem.mask_graph.steps,
        *_split_steps(problem),
        *_parcel_steps(problem, n_parcels),
        *_model_steps(problem, is_tuned),
        "The splits' models were averaged.",
        PATTERN,
    )


def permutation_step(shuffled: str, n_permutations: int, seed: object, p_value: float) -> str:
    seeded = f", seed {seed}" if isinstance(seed, int) else ""
    return (
        "For a permutation test, each split's parcels were learned once, without the targets, and "
        f"the model was tuned and fitted again for each of {n_permutations:,} shuffles{seeded}. "
        f"{shuffled} The true targets counted as one of the shuffles (p = {p_value:.2g})."
    )


def _data_steps(problem: Problem) -> Iterator[str]:
    design = problem.design
    samples = design.samples
    targets = design.targets
    what = f"{len(np.unique(targets.y))} classes" if targets.are_classes else "a number"
    images = counted(len(design.rows), "image")
    yield f"We decoded {what} from {images}, with {program()}."

    reader = problem.mask_graph.reader
    by_file = [reader.steps(f) + reader.planned_cleaner(f).steps for f in samples.files.usable]
    for step in merged(by_file):
        if samples.confounds is None or not step.startswith("No confounds"):
            yield step
    if samples.runs is not None and problem.learner.standardize:
        yield "Each run was z-scored by itself."
    if len(design.rows) < len(samples):
        yield f"The images were then chosen by their condition, among {len(samples):,}."


def _split_steps(problem: Problem) -> Iterator[str]:
    design = problem.design
    groups = design.targets.groups
    whole = ""
    if groups is not None and not any(
        np.isin(groups[a], groups[b]).any() for a, b in design.splits
    ):
        whole = f", which kept each of {len(np.unique(groups))} groups whole"
    yield (
        f"We made {counted(len(design.splits), 'split')}{whole}. All that follows was learned on "
        "the training part of each, and applied to the held-out part."
    )
    yield from describe_table(design.samples.confounds)
    yield f"Each element was {'z-scored' if problem.learner.standardize else 'centred'}."


def _parcel_steps(problem: Problem, n_parcels: int) -> Iterator[str]:
    learner = problem.learner
    if learner.rank:
        yield f"To learn parcels, the images were summarised by up to {learner.rank} axes."
    yield from learner.clusterings[0].steps(n_parcels)
    if len(learner.clusterings) > 1:
        counts = ", ".join(str(clustering.count) for clustering in learner.clusterings)
        yield f"That was the first split's choice among {counts}; each chose on inner folds."
    if learner.supervision:
        yield (
            "While clustering, what the training targets explain had more weight "
            f"(supervision {learner.supervision:g})."
        )


def _model_steps(problem: Problem, is_tuned: bool) -> Iterator[str]:
    tuning = problem.learner.tuning
    each = (
        ", for each class against the rest" if problem.design.targets.columns.shape[1] > 1 else ""
    )
    yield f"On the parcels' signals we fitted {_model_name(tuning)}{each}."
    if is_tuned:
        yield f"It was tuned on up to three inner folds, by {score_name(tuning.scoring)}."


def _model_name(tuning: Tuning) -> str:
    if not isinstance(tuning.estimator, str):
        return " ".join(repr(tuning.estimator).split())
    family, _, variant = tuning.estimator.partition("_")
    return _MODELS[family] + (" with an l1 penalty" if variant == "l1" else "")
