"""Spatial ICA, with parcels doing the heavy part."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.linalg import eigh
from sklearn.base import TransformerMixin
from sklearn.decomposition import FastICA
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from ._clustering import Estimator, check_choice, check_count
from ._core.grouping import Grouping
from ._core.kernels import Array, threads
from ._images.cleaning import Cleaning
from ._images.cohort import Cohort, map_runs
from ._images.masks import find_features
from ._images.preparation import preparation
from ._images.runs import Run, open_runs
from ._images.store import Store
from ._rena import check_reduced
from ._spaces import load_meshes

__all__ = ["ParcelICA"]


class ParcelICA(TransformerMixin, Estimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Spatial ICA of one run or a group, with the names and attributes of nilearn's ``CanICA``.

    Parameters
    ----------
    n_components : int
    unmix : "voxels" or "parcels"
        "voxels" learns the temporal subspace from the parcels, projects the voxels on it, and
        unmixes there. "parcels" is the paper's way: unmix the parcels, then expand.
    n_init : int
        Starts that are tried on the parcels. The least Gaussian result is kept.
    threshold : None, "auto" or float
        Keep, over all maps, that many times the mask's number of values; "auto" is 1.
    standardize : "zscore_sample", "psc", bool or None
        Applied to each voxel within each run.
    random_state : int, RandomState or None
    mask, n_parcels, method, mesh, neighborhood, min_component_size, max_memory, smoothing_fwhm, \
detrend, low_pass, high_pass, t_r, target_affine, target_shape, cache_dir, on_error, n_jobs, verbose
        As for ``Parcellation``.

    Attributes
    ----------
    components_ : (components, features) array
        Of unit variance, with the longer tail positive, and the strongest first.
    components_img_, mask_img_, masker_, skipped_
    """

    def __init__(
        self,
        n_components: int = 20,
        *,
        mask: Any = None,
        n_parcels: float | None = None,
        random_state: Any = None,
        unmix: str = "voxels",
        n_init: int = 3,
        threshold: float | str | None = None,
        method: Any = "refined",
        mesh: Any = None,
        neighborhood: int = 6,
        min_component_size: int = 1,
        max_memory: int | str = "2GB",
        smoothing_fwhm: Any = None,
        standardize: str | bool | None = "zscore_sample",
        detrend: bool = False,
        low_pass: float | None = None,
        high_pass: float | None = None,
        t_r: float | None = None,
        target_affine: Any = None,
        target_shape: Any = None,
        cache_dir: Any = None,
        on_error: str = "raise",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_components = n_components
        self.mask = mask
        self.n_parcels = n_parcels
        self.random_state = random_state
        self.unmix = unmix
        self.n_init = n_init
        self.threshold = threshold
        self.method = method
        self.mesh = mesh
        self.neighborhood = neighborhood
        self.min_component_size = min_component_size
        self.max_memory = max_memory
        self.smoothing_fwhm = smoothing_fwhm
        self.standardize = standardize
        self.detrend = detrend
        self.low_pass = low_pass
        self.high_pass = high_pass
        self.t_r = t_r
        self.target_affine = target_affine
        self.target_shape = target_shape
        self.cache_dir = cache_dir
        self.on_error = on_error
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, imgs: Any, y: Any = None, confounds: Any = None, sample_mask: Any = None) -> Self:
        """Learn the maps from one run or a list of runs. y is ignored."""
        n = self.n_components
        check_count("n_components", n)
        check_count("n_init", self.n_init)
        check_choice("unmix", self.unmix, ["voxels", "parcels"])
        ratio: Any = 1 if self.threshold == "auto" else self.threshold
        if ratio is not None and (isinstance(ratio, str) or not 0 < ratio <= n):
            raise ValueError(
                f"threshold must be None, 'auto' or a number up to {n}, not {ratio!r}."
            )
        runs = open_runs(imgs, load_meshes(self.mesh), confounds, sample_mask, self.on_error)
        if n > (n_volumes := sum(run.n_kept for run in runs.good)):
            raise ValueError(
                f"n_components={n} exceeds the {n_volumes} volumes. Lower it, or add runs."
            )
        with threads(self.n_jobs):
            reader, clustering = find_features(self, runs, Cleaning.of(self))
            default = min(len(reader.sites), max(clustering.count, 10 * n))
            clustering = replace(
                clustering, count=default if self.n_parcels is None else self.n_parcels
            )
            if clustering.count <= n:
                raise ValueError(
                    f"n_parcels={clustering.count} must exceed n_components={n}. Raise it."
                )
            zscore = reader.cleaning.standardize == "zscore_sample"
            budget = self.max_memory, clustering.peak, self.cache_dir, self.verbose
            self._cohort = Cohort(reader, zscore, *budget, least_rank=max(32, 2 * n))
            cohort = replace(self._cohort, parts=[])
            cohort.add(runs)
            X = cohort.matrix()
            maps = self._unmix(X, clustering(X))
        if ratio is not None:
            maps[np.abs(maps) < np.quantile(np.abs(maps), 1 - ratio / n)] = 0
        self.components_, self.components_img_ = maps, reader.image(maps)
        self.mask_img_, self.skipped_ = reader.image(np.ones(X.shape[1], np.uint8)), runs.skipped
        return self

    def transform(self, imgs: Any, confounds: Any = None, sample_mask: Any = None) -> list[Any]:
        """Time courses of the maps in the cleaned data: (volumes, components) for each run."""
        check_is_fitted(self)
        cohort = self._cohort
        runs = open_runs(imgs, cohort.reader.space.mesh, confounds, sample_mask, self.on_error)
        maps = self.components_.astype(float)
        regress = _Regression(cohort, (maps.T @ np.linalg.pinv(maps @ maps.T)).astype(np.float32))
        with threads(self.n_jobs):
            found = {id(run): courses for run, courses in map_runs(regress, runs, 1, self.verbose)}
        return [found.get(id(entry)) for entry in runs.entries]

    def fit_transform(
        self, imgs: Any, y: Any = None, confounds: Any = None, sample_mask: Any = None
    ) -> list[Any]:
        return self.fit(imgs, y, confounds, sample_mask).transform(imgs, confounds, sample_mask)

    def inverse_transform(self, loadings: Any) -> Any:
        """An image for each run's time courses; one image for one array."""
        check_is_fitted(self)
        if isinstance(loadings, list):
            return [None if run is None else self.inverse_transform(run) for run in loadings]
        return self._cohort.reader.image(
            check_reduced(loadings, len(self.components_)) @ self.components_
        )

    @property
    def masker_(self) -> Any:
        check_is_fitted(self)
        return self._cohort.reader.masker()

    def _unmix(self, X: Array, parcels: Grouping) -> Array:
        n, rng = self.n_components, check_random_state(self.random_state)
        means = parcels.reduce(X).astype(float)
        level = means @ parcels.sizes / X.shape[1]
        means -= level[:, None]
        weighted = means * np.sqrt(parcels.sizes)
        # Averaging reorders the weaker axes, so take spares and let the voxels choose among them.
        axes = _strongest(weighted, n if self.unmix == "parcels" else 2 * n + 20)
        if self.unmix == "voxels":
            # These rows are nearly orthogonal, so float32 serves however unequal their scales are.
            fine = axes.T.astype(X.dtype) @ X
            fine -= fine.mean(axis=1, keepdims=True)
            choice = _strongest(fine, n)
            axes, fine = axes @ choice, choice.T.astype(X.dtype) @ fine
        coarse = axes.T @ means
        centred = coarse - coarse.mean(axis=1, keepdims=True)
        with warnings.catch_warnings():
            # These only find a start, unless the parcels are all that is unmixed.
            warnings.simplefilter(
                "ignore" if self.unmix == "voxels" else "default", ConvergenceWarning
            )
            starts = [_fast_ica(centred, rng.standard_normal((n, n))) for _ in range(self.n_init)]
        unmixing = min(
            starts, key=lambda start: np.logaddexp(start @ coarse, -start @ coarse).sum()
        )
        if self.unmix == "parcels":
            maps = parcels.expand(unmixing @ coarse)
        else:
            unmixing = _fast_ica(fine, unmixing)
            maps = unmixing.astype(X.dtype) @ fine
            maps += (unmixing @ axes.T @ level)[:, None]
        deviations, centred = maps.std(axis=1), maps - maps.mean(axis=1, keepdims=True)
        signs = np.where(np.einsum("ij,ij,ij->i", centred, centred, centred) < 0, -1, 1)
        strengths = np.linalg.norm(np.linalg.inv(unmixing), axis=0) * deviations
        return (maps * (signs / deviations)[:, None])[np.argsort(-strengths)].astype(np.float32)


def _strongest(signals: Array, count: int) -> Array:
    """The leading left singular vectors."""
    wanted = max(0, len(signals) - count), len(signals) - 1
    return eigh((signals @ signals.T).astype(float), subset_by_index=wanted)[1]


def _fast_ica(mixed: Array, start: Array) -> Array:
    """The matrix that unmixes the centred rows of ``mixed``, sought from another such matrix."""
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
    return ica.fit(white.T).components_ @ whitening


def _logcosh(x: Array) -> tuple[Array, Array]:
    """FastICA's default contrast, its first derivative and mean second, without temporaries."""
    slopes = np.tanh(x, out=x)
    return slopes, 1 - np.vecdot(slopes, slopes) / x.shape[1]


@dataclass
class _Regression:
    """Least squares of one run on the maps, a chunk of features at a time."""

    cohort: Cohort
    weights: Array

    def __call__(self, run: Run) -> Array:
        cohort, reader = self.cohort, self.cohort.reader
        if cohort.zscore and run.n_kept < 2:
            raise ValueError(
                f"{run.name} is a single volume, which cannot be z-scored. Pass a run, or fit "
                "with standardize=None."
            )
        store = Store(run.n_volumes, len(reader.sites), cohort.chunk_bytes, cohort.room // 2)
        for block in reader.blocks(run):
            store.append(block)
        prepare = preparation(reader.cleaning, reader.complete(run), cohort.zscore)
        return np.asarray(
            sum(
                prepare(store.chunk(c)) @ self.weights[store.span(c)] for c in range(store.n_chunks)
            )
        )
