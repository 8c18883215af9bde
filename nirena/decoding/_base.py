"""Decoders from images: one parcellation and one tuned model for each split, then their mean."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import partial, reduce
from numbers import Real
from textwrap import shorten
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import is_classifier
from sklearn.metrics import confusion_matrix, get_scorer
from sklearn.model_selection import ParameterGrid
from sklearn.utils import Bunch, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from .._arguments.checks import check_choice, check_count
from .._arguments.settings import Params, Settings
from .._arguments.types import (
    Confounds,
    Folding,
    Fwhm,
    Image,
    Images,
    Masker,
    MaskSpec,
    MeshSpec,
    Model,
    SampleMask,
    Seed,
)
from .._arguments.warning_log import collect_warnings
from .._estimators.base import Estimator
from .._kernels.blas import single_blas_thread
from .._kernels.compiling import Array
from .._kernels.threads import threads
from .._parcels.clustering import Clustering
from .._parcels.mask_graph import MaskGraph, build_mask_graph
from .._reading.alignment import check_same_space
from .._reading.preview import Preview
from .._reading.reader import Reader
from .._signals.quality_check import background_of_runs
from .._spaces import load_meshes
from ._evidence.methods import fit_steps, permutation_step, score_name
from ._evidence.patterns import Patterns
from ._evidence.permutations import p_value_of, permutation_scores, plan_shuffles
from ._folds import Split
from ._inputs.conditions import (
    check_censoring,
    check_contrast_within_runs,
    check_known_classes,
    chosen_targets,
    files_are_classes,
    rows_of_conditions,
)
from ._inputs.features import Spilling
from ._inputs.samples import RunLabels, Samples, without_zscoring
from ._inputs.targets import Targets
from ._learning.confounds import (
    check_as_fitted,
    is_another_series,
    learned_confounds,
    remove_confounds,
    warn_of_gaps,
)
from ._learning.held_out import HeldOut
from ._learning.learner import Learner, SplitFit
from ._learning.models import CLASSIFIERS, REGRESSORS
from ._learning.scoring import TWO_CLASS_SCORES, Scoring, score_columns
from ._learning.tuning import Grid, Tuning
from ._linear import linear_outputs, n_parcels_or_default
from ._problem import Design, Inputs, Problem, centres_runs, groups_of, places_of, read_features

if TYPE_CHECKING:
    from .._report.page import Report


class Decoder(Estimator):
    """What the classifier and the regressor share."""

    # LinearClassifier or LinearRegressor supplies these two.
    _fit_targets: Callable[[ArrayLike, int], Array]
    _predictions: Callable[[Array], Array]
    _by_run = False  # whether the fit z-scored each run by itself
    _space_name: str | None = None
    _reader: Reader
    # Earlier releases kept none of these.
    _confounds: Params | None = None  # of maps: their "names", and an "offset" and "slopes"
    _had_confounds: bool | None = None
    _deviations: Array | None = None  # of each feature
    _background: Array | None = None  # the mean image, to draw on
    _record: Params | None = None  # of the fit, for its report
    _permutations: Params | None = None  # the last test
    classes_: Array

    def __init__(
        self,
        estimator: Model = "svc",
        *,
        mask: MaskSpec | None = None,
        n_parcels: float | Sequence[float] | None = None,
        cv: Folding = 10,
        param_grid: Grid | None = None,
        scoring: Scoring | None = None,
        supervision: float = 0.05,
        method: Model = "refined",
        mesh: MeshSpec | None = None,
        neighborhood: int = 6,
        min_component_size: int = 1,
        smoothing_fwhm: Fwhm = None,
        standardize: str | bool | None = "zscore_sample",
        detrend: bool = False,
        low_pass: float | None = None,
        high_pass: float | None = None,
        t_r: float | None = None,
        target_affine: ArrayLike | None = None,
        target_shape: tuple[int, ...] | None = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        max_memory: int | str | None = None,
    ) -> None:
        self.estimator = estimator
        self.mask = mask
        self.n_parcels = n_parcels
        self.cv = cv
        self.param_grid = param_grid
        self.scoring = scoring
        self.supervision = supervision
        self.method = method
        self.mesh = mesh
        self.neighborhood = neighborhood
        self.min_component_size = min_component_size
        self.smoothing_fwhm = smoothing_fwhm
        self.standardize = standardize
        self.detrend = detrend
        self.low_pass = low_pass
        self.high_pass = high_pass
        self.t_r = t_r
        self.target_affine = target_affine
        self.target_shape = target_shape
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.max_memory = max_memory

    def fit(
        self,
        imgs: Images,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        *,
        runs: RunLabels = None,
        confounds: Confounds = None,
        sample_mask: SampleMask = None,
        conditions: ArrayLike | None = None,
    ) -> Self:
        """Learn from images with one target for each volume. No group is split across a fold.

        ``runs`` has each volume's run, or is True if each file is one. Each run is then cleaned
        and z-scored by itself, and the runs are the groups unless those are given.

        ``sample_mask`` censors bad volumes before cleaning; y and groups may be for all volumes or
        for the kept ones. ``conditions`` chooses among the cleaned volumes: it lists the values
        of y to learn from, or has a flag for each volume.

        Without ``runs``, detrending or a filter, one table of ``confounds`` is taken to be of maps:
        what they explain is then learned on each split's training part.
        """
        design = self._design(Inputs(imgs, y, groups, runs, confounds, sample_mask, conditions))
        with threads(self.n_jobs), single_blas_thread(), collect_warnings() as warnings:
            problem = self._problem(design)
            fit_split = partial(problem.learner.fit_split, problem.features, design.targets)
            fits = problem.learner.for_each_split(
                fit_split, problem.features, design.splits, self.verbose
            )
            patterns = Patterns.of(problem.features, np.mean([fit.outputs for fit in fits], axis=0))
        record = {"fingerprint": self._fingerprint(problem), "warnings": warnings}
        record["steps"] = fit_steps(problem, fits[0].params["n_parcels"], self._is_tuned())
        mask_graph = problem.mask_graph
        samples = design.samples
        del problem, fit_split  # and with them the images

        self.cv_ = design.splits
        self._space_name = mask_graph.space_name
        self._by_run = samples.runs is not None
        reader = mask_graph.reader
        if not self._by_run:  # the z-scoring is then part of the weights
            reader = replace(reader, cleaning=without_zscoring(reader.cleaning))
        self._reader = reader.in_mask_order()
        self._background = background_of_runs(reader.space, samples.files.usable)
        self._had_confounds = samples.has_confounds()
        self._confounds = learned_confounds(samples, [fit.scaler for fit in fits], reader.order)

        self._set_maps(fits, patterns, reader.order)
        score = self._set_cv_results(fits, design.targets)
        self._record = record | {"y": design.targets.y, "score": score}
        self._record["score_name"] = score_name(self._scoring())
        self._record["settings"] = self._shown_settings()
        return self

    def permutation_test(
        self,
        imgs: Images,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        *,
        n_permutations: int = 1000,
        random_state: Seed = 0,
        runs: RunLabels = None,
        confounds: Confounds = None,
        sample_mask: SampleMask = None,
        conditions: ArrayLike | None = None,
    ) -> Bunch:
        """How often shuffled targets are decoded as well as the true ones. It needs no ``fit``.

        Each split's parcels are learned once, without the targets. Targets are shuffled within the
        groups that they vary in, among the groups that they do not, and as whole blocks in runs.
        The other arguments are as for ``fit``.

        Returns
        -------
        Bunch
            ``score``, by ``scoring`` on the held-out parts; ``null_scores``, the same for each
            shuffle; ``p_value``; and ``shuffled``, a sentence on how they were.
        """
        check_count("n_permutations", n_permutations)
        rng = np.random.default_rng(check_random_state(random_state).randint(2**31, size=4))
        inputs = Inputs(imgs, y, groups, runs, confounds, sample_mask, conditions)
        design = copy(self)._design(inputs)  # which leaves the classes of a fit alone
        plan = plan_shuffles(design, self.cv, n_permutations)
        _check_learnable(design.targets, plan.splits)

        verbose = self.verbose or sys.stderr.isatty() or "ipykernel" in sys.modules
        if verbose:
            print(f"nirena: {plan.words}", file=sys.stderr)
        with threads(self.n_jobs), single_blas_thread():
            problem = self._problem(design)
            score, null_scores = permutation_scores(problem, plan, n_permutations, rng, verbose)

        p_value = p_value_of(score, null_scores)
        result = Bunch(score=score, null_scores=null_scores, p_value=p_value, shuffled=plan.words)
        step = permutation_step(plan.words, n_permutations, random_state, p_value)
        self._permutations = {**result, "step": step, "fingerprint": self._fingerprint(problem)}
        return result

    def generate_report(self) -> Report:
        """One HTML page: the score beside chance, the errors, the patterns and Methods.

        It shows the last ``permutation_test``, if that had the images and settings of the fit.
        """
        from ._evidence.report import build_report  # matplotlib is slow to import

        check_is_fitted(self, "coef_")
        return build_report(self)

    def predict(
        self,
        X: Images | Array,
        *,
        runs: RunLabels = None,
        confounds: Confounds = None,
        sample_mask: SampleMask = None,
    ) -> Array:
        """A class or a number for each kept volume. Pass ``runs`` if ``fit`` had them."""
        return self._predictions(self._outputs(X, runs, confounds, sample_mask))

    def score(
        self,
        imgs: Images | Array,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        runs: RunLabels = None,
        confounds: Confounds = None,
        sample_mask: SampleMask = None,
        conditions: ArrayLike | None = None,
    ) -> float:
        """By ``scoring``. A two-class score is the mean of y's classes, each against the rest.

        Of two classes, the second is the positive one. ``conditions`` is as for ``fit``.
        """
        X, samples = self._read(imgs, runs, confounds, sample_mask)
        if samples:
            check_censoring(samples, y)

        drop_censored = samples.drop_censored if samples else np.asarray
        y = drop_censored(y)
        rows = rows_of_conditions(conditions, y, samples, needs_all=False)
        X = X[rows]
        y = np.asarray(chosen_targets(y, rows))
        if is_classifier(self):
            check_known_classes(y, self.classes_)

        weights = {}
        if sample_weight is not None:
            weights["sample_weight"] = np.asarray(drop_censored(sample_weight))[rows]
        if self._scoring() in TWO_CLASS_SCORES:
            return self._mean_class_score(X, y, weights)
        scorer = get_scorer(self._scoring())
        return float(scorer(self, X, y, **weights))

    @property
    def masker_(self) -> Masker | None:
        check_is_fitted(self, "coef_")
        return self._reader.masker()

    def _checked_settings(self) -> Settings:
        if isinstance(self.estimator, str):
            names = CLASSIFIERS if is_classifier(self) else REGRESSORS
            check_choice("estimator", self.estimator, names)
        if not (isinstance(self.supervision, Real) and 0 <= float(self.supervision) <= 1):
            raise ValueError(f"supervision must be from 0 to 1, not {self.supervision!r}.")

        settings = self._settings()
        check_choice("standardize", settings.cleaning.standardize, [None, "zscore_sample"])
        return settings

    def _design(self, inputs: Inputs) -> Design:
        """A classifier learns ``classes_`` here."""
        settings = self._checked_settings()
        samples = Samples.open(
            inputs.imgs,
            load_meshes(self.mesh),
            _unscaled(settings),
            inputs.runs,
            inputs.confounds,
            inputs.sample_mask,
            joins_tables=partial(files_are_classes, inputs.y),
        )
        warn_of_gaps(samples)
        check_censoring(samples, inputs.y)
        y = samples.drop_censored(inputs.y)
        check_contrast_within_runs(samples, y, centres_runs(settings.cleaning, samples))

        chosen = rows_of_conditions(inputs.conditions, y, samples)
        rows = np.arange(len(samples))[chosen]
        y = self._fit_targets(chosen_targets(y, chosen), len(rows))
        targets = Targets(y, self._target_columns(y), groups_of(inputs, samples, rows))
        splits = targets.split(self.cv, places_of(rows, samples))
        _check_learnable(targets, splits)

        # Some conditions of a centred run are not centred themselves.
        is_centred = inputs.runs is not None and len(rows) == len(samples)
        return Design(samples, rows, targets, splits, is_centred)

    def _problem(self, design: Design) -> Problem:
        """Finds the mask, and reads the images."""
        settings = self._settings()
        with Preview() as preview:
            mask_graph, files = build_mask_graph(settings, design.samples.files, preview)
            samples = replace(design.samples, files=files)
            clusterings = self._clusterings(settings, mask_graph)
            shape = len(design.rows), mask_graph.graph.n_nodes
            spilling = Spilling.plan(self.max_memory, *shape, clusterings[0].peak)
            features = read_features(samples, design.rows, mask_graph.reader, spilling)

        learner = Learner(
            clusterings=clusterings,
            tuning=Tuning(self.estimator, self.param_grid, self._scoring(), design.is_centred),
            supervision=self.supervision,
            standardize=bool(settings.cleaning.standardize),
            has_budget=self.max_memory is not None,
            rank=spilling.rank if spilling else None,
        )
        return Problem(design, mask_graph, learner, features)

    def _shown_settings(self) -> dict[str, str]:
        """Those that bear on the result, as text. A mask shows in Methods."""
        params = self.get_params(deep=False)
        hidden = "mask", "mesh", "n_jobs", "verbose"
        shown = {key: value for key, value in params.items() if key not in hidden}
        return {key: shorten(str(value), 200) for key, value in shown.items() if value is not None}

    def _fingerprint(self, problem: Problem) -> tuple[int, dict[str, str]]:
        settings = self._shown_settings()
        del settings["supervision"]  # which a permutation test does without
        return problem.fingerprint(), settings

    def _is_tuned(self) -> bool:
        if self.param_grid is None:
            return isinstance(self.estimator, str)
        return len(ParameterGrid(self.param_grid)) > 1

    def _target_columns(self, y: ArrayLike) -> Array:
        """(samples, models). Of two classes, only the second has a model."""
        column = np.reshape(y, (-1, 1))
        if not is_classifier(self):
            return column
        modelled_classes = self.classes_[1:] if len(self.classes_) == 2 else self.classes_
        return column == modelled_classes

    def _clusterings(self, settings: Settings, mask_graph: MaskGraph) -> list[Clustering]:
        counts = self.n_parcels if np.iterable(self.n_parcels) else [self.n_parcels]
        n_features = mask_graph.graph.n_nodes
        options_by_count = [
            replace(settings.clustering, n_parcels=n_parcels_or_default(count, n_features))
            for count in counts
        ]
        return [mask_graph.clustering(options) for options in options_by_count]

    def _scoring(self) -> Scoring:
        return self.scoring or ("roc_auc" if is_classifier(self) else "r2")

    def _map_names(self) -> list[Any]:
        """The keys of the fitted dicts."""
        return self.classes_.tolist() if is_classifier(self) else ["beta"]

    def _set_maps(self, fits: list[SplitFit], patterns: Patterns, mask_order: Array) -> None:
        """Set the mean of the splits' models, and the images."""
        mean: Array = reduce(np.add, (fit.coef for fit in fits)) / len(fits)
        variance = sum((fit.coef - mean) ** 2 for fit in fits) / len(fits)
        coef = mean[:, mask_order]
        intercept = np.mean([fit.intercept for fit in fits], axis=0)
        self.coef_ = coef if is_classifier(self) else coef[0]
        self.intercept_ = intercept if is_classifier(self) else intercept[0]
        self.n_features_in_ = coef.shape[1]

        self.coef_img_ = self._images(coef)
        self.std_coef_img_ = self._images(np.sqrt(variance)[:, mask_order], first_sign=1)
        self.pattern_img_ = self._images(patterns.maps[:, mask_order])
        self.mask_img_ = self._reader.mask_img()
        self._deviations = patterns.deviations[mask_order]

    def _images(self, maps: Array, first_sign: int = -1) -> dict[Any, Image]:
        """By name, from (models, features). Of two classes, one model serves both."""
        names = self._map_names()
        if len(names) == 2:
            maps = np.r_[first_sign * maps, maps]
        return dict(zip(names, map(self._reader.image, maps), strict=True))

    def _set_cv_results(self, fits: list[SplitFit], targets: Targets) -> float:
        """Set what each split chose, and how it did on its held-out samples. Returns the score."""
        names = self._map_names()
        self.cv_params_ = dict.fromkeys(names, _params_by_name(fits))

        tests = [test for _, test in self.cv_]
        held_out = HeldOut(tests, [fit.outputs[t] for fit, t in zip(fits, tests, strict=True)])
        scores = held_out.scores(self._scoring(), targets.columns)
        self.cv_scores_ = dict(zip(names, scores.tolist(), strict=True))

        outputs = held_out.mean_outputs(len(targets.y))
        is_tested = ~np.isnan(outputs[:, 0])
        predicted = self._predictions(outputs)
        if is_classifier(self):
            self.cv_accuracy_ = float(np.mean((predicted == targets.y)[is_tested]))
            self.cv_confusion_matrix_ = confusion_matrix(
                targets.y[is_tested], predicted[is_tested], labels=self.classes_
            )
            if not is_tested.all():
                predicted = predicted.astype(object)
                predicted[~is_tested] = None
        self.cv_predictions_ = predicted
        return held_out.overall_score(self._scoring(), targets)

    def _mean_class_score(self, X: Array, y: Array, weights: dict[str, Array]) -> float:
        """The mean score of the classes that are in y, each against the rest."""
        columns = self._target_columns(y)
        outputs = linear_outputs(X, self.coef_, self.intercept_).reshape(columns.shape)
        is_only_model = columns.shape[1] == 1
        is_scored = columns.any(axis=0) | is_only_model
        scores = score_columns(
            self._scoring(), outputs[:, is_scored], columns[:, is_scored], **weights
        )
        return float(np.mean(scores))

    def _read(
        self, imgs: Images | Array, runs: RunLabels, confounds: Confounds, sample_mask: SampleMask
    ) -> tuple[Array, Samples | None]:
        """(samples, features), cleaned as in ``fit``, and the open images if there are any."""
        check_is_fitted(self, "coef_")
        if isinstance(imgs, np.ndarray) and imgs.dtype.kind in "iuf":
            if not (runs is None and confounds is None and sample_mask is None):
                raise ValueError("an array is taken as cleaned. Pass images to have them cleaned.")
            return validate_data(self, imgs, reset=False), None

        settings = _unscaled(replace(self._settings(), cleaning=self._reader.cleaning))
        mesh = self._reader.space.mesh
        open_samples = partial(Samples.open, imgs, mesh, settings, runs, confounds, sample_mask)
        samples = open_samples(joins_tables=(lambda maps: True) if self._confounds else None)
        if self._confounds and is_another_series(self._confounds, samples):
            samples = open_samples(joins_tables=None)
        warn_of_gaps(samples)
        check_as_fitted(self._had_confounds, samples)
        check_same_space("the decoder", self._space_name, samples.files.usable)
        self._check_runs_as_fitted(samples, runs)

        with threads(self.n_jobs):
            features = read_features(samples, np.arange(len(samples)), self._reader, None)
        X = features.read(slice(None))
        if self._confounds and not samples.are_cleaned:
            remove_confounds(self._confounds, samples, X)
        return X, samples

    def _check_runs_as_fitted(self, samples: Samples, runs: RunLabels) -> None:
        if self._by_run and samples.runs is None:
            raise ValueError(
                "this decoder was fitted with runs, each z-scored by itself, and needs them here "
                "too. Pass runs: that of each volume, or True if each file is one."
            )
        if not self._by_run and runs is not None:
            raise ValueError(
                "this decoder was fitted without runs. Leave them out, or fit it with them."
            )

    def _outputs(
        self, imgs: Images | Array, runs: RunLabels, confounds: Confounds, sample_mask: SampleMask
    ) -> Array:
        X, samples = self._read(imgs, runs, confounds, sample_mask)
        if samples:
            check_censoring(samples, y=())
        return linear_outputs(X, self.coef_, self.intercept_)


def _unscaled(settings: Settings) -> Settings:
    """The settings without z-scoring, which a decoder does by run or from its training samples."""
    return replace(settings, cleaning=without_zscoring(settings.cleaning))


def _check_learnable(targets: Targets, splits: list[Split]) -> None:
    if not all(targets[train].is_learnable() for train, _ in splits):
        raise ValueError(
            "a class is missing from the training part of a split. Change cv or groups."
        )


def _params_by_name(fits: list[SplitFit]) -> dict[str, list[Any]]:
    """For each parameter, the value that each split chose, or None if it has none."""
    names = set[str]().union(*(fit.params for fit in fits))
    return {name: [fit.params.get(name) for fit in fits] for name in names}
