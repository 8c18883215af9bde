"""Spatial ICA of one matrix, with parcels doing the heavy part."""

import warnings
from dataclasses import dataclass, fields

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import linear_sum_assignment
from sklearn.decomposition import FastICA
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state

from .._arguments.settings import Params, Settings
from .._arguments.types import Seed
from .._arguments.warning_log import warn
from .._core.grouping import Grouping
from .._core.kernels import Array


@dataclass(frozen=True)
class Unmixing:
    """The settings that only ICA has."""

    n_components: int = 20
    unmix: str = "voxels"
    n_init: int = 3
    threshold: float | str | None = None
    random_state: Seed = None

    @staticmethod
    def of(params: Params) -> "Unmixing":
        return Unmixing(**{f.name: params[f.name] for f in fields(Unmixing) if f.name in params})

    def saved(self, settings: Settings) -> Params:
        """What is stored beside the maps, but for the cleaning."""
        seed = self.random_state if isinstance(self.random_state, int | np.integer) else None
        shared = "method", "n_parcels", "neighborhood", "min_component_size"
        return vars(self) | {"random_state": seed} | {key: settings.saved()[key] for key in shared}

    def __call__(self, X: Array, parcels: Grouping, coverage: Array) -> tuple[Array, Array]:
        """The (components, features) maps, strongest first, and the stability of each.

        ``coverage`` is each feature's share of the volumes; X is zero in the others. Maps are
        sought where the runs agree on having data, and then extended to the rest.
        """
        n, rng = self.n_components, check_random_state(self.random_state)
        parcel_coverage = parcels.reduce(coverage[None])[0]
        whole_parcels = _best_covered(parcel_coverage, least=3 * n)
        whole_features = _best_covered(coverage, least=30 * n)

        means = parcels.reduce(X).astype(float) / _divisor(parcel_coverage)
        sizes = parcels.sizes[whole_parcels]
        means -= (means[:, whole_parcels] @ sizes / sizes.sum())[:, None]
        weighted = means[:, whole_parcels] * np.sqrt(sizes)
        # Averaging reorders the weaker axes, so take spares and let the voxels choose among them.
        axes = _strongest(weighted, n if self.unmix == "parcels" else 2 * n + 20)
        if self.unmix == "voxels":
            # These rows are nearly orthogonal, so float32 serves however unequal their scales are.
            fine = axes.T.astype(X.dtype) @ X
            fine /= _divisor(coverage).astype(X.dtype)
            fine -= fine[:, whole_features].mean(axis=1, keepdims=True)
            choice = _strongest(fine[:, whole_features], n)
            axes, fine = axes @ choice, choice.T.astype(X.dtype) @ fine

        coarse = axes.T @ means[:, whole_parcels]
        centred = coarse - coarse.mean(axis=1, keepdims=True)
        starts, converged = zip(
            *(_fast_ica(centred, rng.standard_normal((n, n))) for _ in range(self.n_init)),
            strict=True,
        )
        best = int(
            np.argmin([np.logaddexp(each @ coarse, -each @ coarse).sum() for each in starts])
        )
        if self.unmix == "parcels":
            unmixing, settled = starts[best], converged[best]
            maps = parcels.expand(unmixing @ (axes.T @ means))
        else:
            unmixing, settled = _fast_ica(fine[:, whole_features], starts[best])
            maps = unmixing.astype(X.dtype) @ fine
        if not settled:
            warn(
                "FastICA did not converge, as is common on real data. See each map's stability.",
                ConvergenceWarning,
            )
        others = [each @ centred for i, each in enumerate(starts) if i != best]
        stability = _stability(unmixing @ centred, others)

        maps, deviations = _standardized(maps, coverage > 0)
        order = np.argsort(-np.linalg.norm(np.linalg.inv(unmixing), axis=0) * deviations)
        return maps[order], stability[order]


def _best_covered(coverage: Array, least: int) -> Array | slice:
    """Those that all runs cover or, where these are too few, the best covered quarter."""
    enough = min(len(coverage), max(least, len(coverage) // 4))
    threshold = min(0.99, np.partition(coverage, -enough)[-enough])
    is_chosen = coverage >= threshold
    return slice(None) if is_chosen.all() else is_chosen


def _divisor(coverage: Array) -> Array:
    return np.where(coverage > 0, coverage, 1)


def _standardized(maps: Array, has_data: Array) -> tuple[Array, Array]:
    """Maps of unit variance with the longer tail positive, and the deviations that they had."""
    known = maps[:, has_data]
    deviations = known.std(axis=1)
    centred = known - known.mean(axis=1, keepdims=True)
    signs = np.where(np.einsum("ij,ij,ij->i", centred, centred, centred) < 0, -1, 1)
    # Most of a map is background, so its median is the level that a threshold must cut at.
    centred -= np.median(centred, axis=1, keepdims=True)
    standardized = np.zeros(maps.shape, np.float32)
    standardized[:, has_data] = centred * (signs / deviations)[:, None]
    return standardized, deviations


def _stability(maps: Array, others: list[Array]) -> Array:
    """Each map's mean absolute correlation with its match among the maps of each other start."""
    matches = []
    for other in others:
        alike = np.abs(np.corrcoef(maps, other)[: len(maps), len(maps) :])
        matches.append(alike[linear_sum_assignment(alike, maximize=True)])
    return np.mean(matches, axis=0) if matches else np.full(len(maps), np.nan)


def _strongest(signals: Array, count: int) -> Array:
    """The leading left singular vectors."""
    if len(signals) > signals.shape[1]:  # a long run of a small mask
        return np.linalg.svd(signals.astype(float), full_matrices=False)[0][:, :count][:, ::-1]
    wanted = max(0, len(signals) - count), len(signals) - 1
    return eigh((signals @ signals.T).astype(float), subset_by_index=wanted)[1]


def _fast_ica(mixed: Array, start: Array) -> tuple[Array, bool]:
    """The matrix that unmixes these centred rows, sought from another, and whether it settled."""
    variances, vectors = np.linalg.eigh((mixed @ mixed.T).astype(float) / mixed.shape[1])
    if variances[0] <= 1e-10 * variances[-1]:
        raise ValueError(
            f"after cleaning, the data have fewer than n_components={len(mixed)} dimensions. "
            "Lower it, or add runs."
        )
    whitening = (vectors / np.sqrt(variances)).T
    rotation = start @ np.linalg.inv(whitening)
    rotation /= np.linalg.norm(rotation, axis=1, keepdims=True)
    ica = FastICA(whiten=False, fun=_logcosh, w_init=rotation.astype(np.float32))
    white = (whitening.astype(mixed.dtype) @ mixed).astype(np.float32, copy=False)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return ica.fit(white.T).components_ @ whitening, ica.n_iter_ < ica.max_iter


def _logcosh(x: Array) -> tuple[Array, Array]:
    """FastICA's default contrast, its first derivative and mean second, without temporaries."""
    slopes = np.tanh(x, out=x)
    return slopes, 1 - np.vecdot(slopes, slopes) / x.shape[1]
