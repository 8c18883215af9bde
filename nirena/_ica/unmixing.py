"""Spatial ICA of one matrix, with parcels doing the heavy part."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import linear_sum_assignment
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state

from .._arguments.checks import is_number
from .._arguments.sentences import Steps, counted
from .._arguments.settings import Params, Settings, arguments_for
from .._arguments.types import Seed
from .._arguments.warning_log import warn
from .._core.grouping import Grouping
from .._kernels.compiling import Array
from .components import Components
from .solvers import SOLVERS, solve

_SAME = 0.999  # the correlation above which two starts have found one map


@dataclass(frozen=True)
class IcaOptions:
    """The settings that only ICA has."""

    n_components: int = 20
    unmix: str = "voxels"
    n_init: int = 3
    threshold: float | str | None = None
    random_state: Seed = None
    solver: str = "fastica"

    @staticmethod
    def of(params: Params) -> "IcaOptions":
        return IcaOptions(**arguments_for(IcaOptions, params))

    def saved(self, settings: Settings, components: Components | None = None) -> Params:
        """The settings that are stored beside the maps, other than the cleaning."""
        if components and components.provenance.origin:  # they were not fitted here
            return {"n_components": len(components.maps)}
        saved = dict(vars(self))
        if not isinstance(self.random_state, int | np.integer):
            saved["random_state"] = None

        parcel_settings = settings.saved()
        for name in "method", "n_parcels", "neighborhood", "min_component_size":
            saved[name] = parcel_settings[name]
        return saved

    @property
    def steps(self) -> Steps:
        """From the parcels to the maps."""
        where = {
            "voxels": "The best start was then finished on the voxels or vertices themselves.",
            "parcels": "The maps of the best start are constant within each parcel.",
        }
        seed = f" (seed {self.random_state})" if is_number(self.random_state) else ""
        return (
            f"From the parcels' signals, {self.n_components} spatial independent components were "
            f"estimated with {SOLVERS[self.solver].words}, from "
            f"{counted(self.n_init, 'random start')}{seed}.",
            where[self.unmix],
        )

    def __call__(self, X: Array, parcels: Grouping, coverage: Array) -> tuple[Array, Array]:
        """The (components, features) maps, strongest first, and the stability of each.

        X is (samples, features). ``coverage`` is the share of the volumes in which each feature
        has data; X is zero in the others. Maps are sought where the runs agree on having data,
        and then extended to the rest.
        """
        n_components = self.n_components
        rng = check_random_state(self.random_state)
        parcel_coverage = parcels.reduce(coverage[None])[0]
        covered_parcels = _best_covered(parcel_coverage, at_least=3 * n_components)
        covered_features = _best_covered(coverage, at_least=30 * n_components)

        means = parcels.reduce(X).astype(float) / _zeros_as_ones(parcel_coverage)
        sizes = parcels.sizes[covered_parcels]
        global_signal = means[:, covered_parcels] @ sizes / sizes.sum()
        means -= global_signal[:, None]

        weighted_means = means[:, covered_parcels] * np.sqrt(sizes)
        if self.unmix == "parcels":
            axes = _principal_axes(weighted_means, n_components)
        else:
            # Averaging reorders the weaker axes, so take spares and let the voxels choose.
            candidates = _principal_axes(weighted_means, 2 * n_components + 20)
            axes, voxel_maps = self._choose_axes(candidates, X, coverage, covered_features)

        parcel_maps = axes.T @ means[:, covered_parcels]
        centred_maps = parcel_maps - parcel_maps.mean(axis=1, keepdims=True)
        starts = []
        for _ in range(self.n_init):
            guess = rng.standard_normal((n_components, n_components))
            starts.append(solve(self.solver, centred_maps, guess))
        best = int(np.argmin([_log_cosh_cost(start.unmixing, parcel_maps) for start in starts]))

        if self.unmix == "parcels":
            unmixing, converged = starts[best]
            maps = parcels.expand(unmixing @ (axes.T @ means))
        else:
            mixed = voxel_maps[:, covered_features]
            unmixing, converged = solve(self.solver, mixed, starts[best].unmixing)
            maps = unmixing.astype(X.dtype) @ voxel_maps
        if not converged:
            warn(SOLVERS[self.solver].warning, ConvergenceWarning)

        others = [start.unmixing for start in starts[:best] + starts[best + 1 :]]
        if self.solver == "picard" and self.unmix == "voxels":
            # Starts that differ on the parcels often meet on the voxels, so all are finished.
            found = [starts[best].unmixing @ centred_maps]
            are_new = [_stability(other @ centred_maps, found).min() < _SAME for other in others]
            others = [
                solve(self.solver, mixed, other).unmixing if is_new else unmixing
                for other, is_new in zip(others, are_new, strict=True)
            ]
        other_maps = [other @ centred_maps for other in others]
        stability = _stability(unmixing @ centred_maps, other_maps)

        maps, deviations = _standardized(maps, coverage > 0)
        mixing = np.linalg.inv(unmixing)
        strengths = np.linalg.norm(mixing, axis=0) * deviations
        order = np.argsort(-strengths)
        return maps[order], stability[order]

    def _choose_axes(
        self, candidates: Array, X: Array, coverage: Array, covered_features: Array | slice
    ) -> tuple[Array, Array]:
        """The strongest (samples, components) axes of X within the span of ``candidates``.

        Also returns X on these axes, as centred (components, features) maps.
        """
        # These rows are nearly orthogonal, so float32 serves however unequal their scales are.
        maps = candidates.T.astype(X.dtype) @ X
        maps /= _zeros_as_ones(coverage).astype(X.dtype)
        maps -= maps[:, covered_features].mean(axis=1, keepdims=True)

        weights = _principal_axes(maps[:, covered_features], self.n_components)
        return candidates @ weights, weights.T.astype(X.dtype) @ maps


def _best_covered(coverage: Array, at_least: int) -> Array | slice:
    """An index of those that all runs cover or, if these are too few, the best covered quarter."""
    n_wanted = max(at_least, len(coverage) // 4)
    n_wanted = min(n_wanted, len(coverage))
    lowest_wanted = np.partition(coverage, -n_wanted)[-n_wanted]

    is_chosen = coverage >= min(0.99, lowest_wanted)
    if is_chosen.all():
        return slice(None)  # which indexes without a copy
    return is_chosen


def _zeros_as_ones(coverage: Array) -> Array:
    return np.where(coverage > 0, coverage, 1)


def _log_cosh_cost(unmixing: Array, mixed: Array) -> float:
    """The sum of log(2 cosh) over the unmixed maps, which is lower the sparser they are."""
    return np.logaddexp(unmixing @ mixed, -unmixing @ mixed).sum()


def _standardized(maps: Array, has_data: Array) -> tuple[Array, Array]:
    """Maps of unit variance with the longer tail positive, and the deviations that they had."""
    values = maps[:, has_data]
    deviations = values.std(axis=1)
    centred = values - values.mean(axis=1, keepdims=True)
    third_moments = np.einsum("ij,ij,ij->i", centred, centred, centred)
    signs = np.where(third_moments < 0, -1, 1)

    # Most of a map is background, so its median is the level that a threshold must cut at.
    centred -= np.median(centred, axis=1, keepdims=True)
    standardized = np.zeros(maps.shape, np.float32)
    standardized[:, has_data] = centred * (signs / deviations)[:, None]
    return standardized, deviations


def _stability(maps: Array, other_starts: list[Array]) -> Array:
    """Each map's mean absolute correlation with its match among the maps of each other start."""
    n_maps = len(maps)
    if not other_starts:
        return np.full(n_maps, np.nan)

    matched = []
    for other_maps in other_starts:
        correlations = np.abs(np.corrcoef(maps, other_maps)[:n_maps, n_maps:])
        pairs = linear_sum_assignment(correlations, maximize=True)
        matched.append(correlations[pairs])
    return np.mean(matched, axis=0)


def _principal_axes(signals: Array, count: int) -> Array:
    """The ``count`` leading left singular vectors, as columns with the strongest last."""
    n_rows, n_columns = signals.shape
    if n_rows > n_columns:  # a long run of a small mask
        vectors, _, _ = np.linalg.svd(signals.astype(float), full_matrices=False)
        return vectors[:, :count][:, ::-1]

    gram = (signals @ signals.T).astype(float)
    first = max(0, n_rows - count)
    _, vectors = eigh(gram, subset_by_index=(first, n_rows - 1))
    return vectors
