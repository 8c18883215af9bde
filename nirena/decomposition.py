"""Spatial ICA, with parcels doing the heavy part."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from ._arguments.settings import Params
from ._arguments.types import (
    Confounds,
    FilePath,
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
from ._estimators.base import ImageTransformer, check_reduced
from ._ica import components as files
from ._ica.component_check import check_components
from ._ica.components import Components
from ._ica.fitting import fit_ica
from ._ica.foreign_maps import open_maps
from ._ica.regression import regress
from ._ica.unmixing import IcaOptions
from ._kernels.compiling import Array
from ._reading.opening import open_runs
from ._reading.runs import Runs
from ._spaces import load_meshes, mask_image_of, open_mask

if TYPE_CHECKING:
    from ._report.page import Report

__all__ = ["ParcelICA"]


class ParcelICA(ImageTransformer):
    """Spatial ICA of one run or a group, with the names and attributes of nilearn's ``CanICA``.

    Parameters
    ----------
    n_components : int
    solver : "fastica" or "picard"
        FastICA is the paper's. Picard seeks only sparse maps, and is the better choice for fMRI.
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
        Of unit variance and zero median, with the longer tail positive, and the strongest first.
    stability_ : (components,) array
        Each map's mean correlation with its match in the other starts; NaN with a single start.
    components_img_, mask_img_, masker_, skipped_
    """

    def __init__(
        self,
        n_components: int = 20,
        *,
        mask: MaskSpec | None = None,
        n_parcels: float | None = None,
        random_state: Seed = None,
        solver: str = "fastica",
        unmix: str = "voxels",
        n_init: int = 3,
        threshold: float | str | None = None,
        method: Model = "refined",
        mesh: MeshSpec | None = None,
        neighborhood: int = 6,
        min_component_size: int = 1,
        max_memory: int | str = "2GB",
        smoothing_fwhm: Fwhm = None,
        standardize: str | bool | None = "zscore_sample",
        detrend: bool = False,
        low_pass: float | None = None,
        high_pass: float | None = None,
        t_r: float | None = None,
        target_affine: ArrayLike | None = None,
        target_shape: tuple[int, ...] | None = None,
        cache_dir: FilePath | None = None,
        on_error: str = "raise",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_components = n_components
        self.mask = mask
        self.n_parcels = n_parcels
        self.random_state = random_state
        self.solver = solver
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

    def fit(
        self,
        imgs: Images,
        y: ArrayLike | None = None,
        confounds: Confounds = None,
        sample_mask: SampleMask = None,
    ) -> Self:
        """Learn the maps from one run or a list of runs. y is ignored."""
        settings = self._settings()
        runs = open_runs(
            imgs, load_meshes(self.mesh), settings, confounds, sample_mask, finds_mesh=True
        )
        components, runs = fit_ica(settings, self._unmixing(), runs)
        return self._adopt(components, runs)

    @classmethod
    def from_maps(cls, imgs: Images, **params: Any) -> Self:
        """Take anybody's maps, such as MELODIC's, for ``transform`` and ``dual_regression``.

        ``imgs`` is a 4D image, a list of maps or a fitted ``CanICA``. Volumes may be on any grid.
        ``params`` are this class's. Without ``mask``, it is wherever some map is not zero.
        """
        estimator = cls(**params)
        settings = estimator._settings()
        mesh = load_meshes(estimator.mesh)
        mask = None
        mask_img = mask_image_of(estimator.mask)
        if mask_img is not None:
            source, is_inside = open_mask(mask_img, mesh)
            mask = source.space, is_inside
        components = open_maps(imgs, mesh, mask, settings.cleaning)
        return estimator.set_params(n_components=len(components.maps))._adopt(components)

    def transform(
        self, imgs: Images, confounds: Confounds = None, sample_mask: SampleMask = None
    ) -> list[Array | None]:
        """Time courses of the maps in the cleaned data: (volumes, components) for each run."""
        runs = self._open(imgs, confounds, sample_mask)
        regressed = regress(components_of(self), self._settings(), runs)
        return runs.in_order((run, self._framed(result.courses)) for run, result in regressed)

    def dual_regression(
        self,
        imgs: Images,
        confounds: Confounds = None,
        sample_mask: SampleMask = None,
        *,
        amplitude: bool = False,
    ) -> list[Image | None]:
        """Each run's own maps: its data regressed on its time courses, which have unit variance.

        By default each voxel is z-scored, as in the fit, so a map shows a network's shape and not
        its strength. With ``amplitude`` the voxels keep their scale, as in FSL's dual regression:
        doubled fluctuations give doubled maps. A map is 0 where its run has no data.
        """
        runs = self._open(imgs, confounds, sample_mask)
        components = components_of(self)
        regressed = regress(components, self._settings(), runs, dual=True, amplitude=amplitude)
        return runs.in_order(
            (run, result.reader.image(np.asarray(result.maps))) for run, result in regressed
        )

    def fit_transform(
        self,
        imgs: Images,
        y: ArrayLike | None = None,
        confounds: Confounds = None,
        sample_mask: SampleMask = None,
    ) -> list[Array | None]:
        return self.fit(imgs, y, confounds, sample_mask).transform(imgs, confounds, sample_mask)

    def inverse_transform(self, loadings: Array | list[Array | None]) -> Image | list[Image | None]:
        """An image for each run's time courses; one image for one array."""
        check_is_fitted(self)
        if isinstance(loadings, list):
            return [None if run is None else self.inverse_transform(run) for run in loadings]
        courses = check_reduced(loadings, len(self.components_))
        return components_of(self).reader.image(courses @ self.components_)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """The names of the columns that ``transform`` gives."""
        check_is_fitted(self)
        return np.array([f"component_{i + 1}" for i in range(len(self.components_))], object)

    def save(self, path: FilePath, overwrite: bool = False) -> list[Path]:
        """Write the maps, their mask and a .json, and return all paths written.

        ``path`` ends in .nii.gz or .nii, .func.gii, or .dscalar.nii. Any other name is a folder.
        """
        saved = self._unmixing().saved(self._settings(), components_of(self))
        return files.save(Path(path).expanduser(), components_of(self), saved, overwrite)

    @classmethod
    def load(cls, path: FilePath, mesh: MeshSpec | None = None) -> Self:
        """Open what ``save`` wrote. CIFTI maps need ``mesh`` only to be drawn."""
        components, saved = files.load(Path(path).expanduser(), load_meshes(mesh))
        saved |= vars(components.reader.cleaning)
        params = {name: saved[name] for name in cls().get_params() if name in saved}
        loaded = cls(mesh=mesh, **params)._adopt(components)
        return loaded.set_params(mask=loaded.mask_img_)

    def generate_report(
        self, imgs: Images | None = None, *, bg_img: Images | None = None
    ) -> Report:
        """One HTML page with each component's map, time course, spectrum, variance and stability.

        It reads up to four of ``imgs``, or else of the runs of the fit. Maps are drawn on the mean
        image, or on ``bg_img``.
        """
        from ._ica.report import build_report  # matplotlib is slow to import

        components = components_of(self)
        settings = self._settings()
        runs = getattr(self, "_runs", None) if imgs is None else self._open(imgs, None, None)
        check = None
        if runs and runs.are_present():
            check = check_components(components, settings, runs)
        return build_report(components, self._unmixing().saved(settings, components), bg_img, check)

    @property
    def masker_(self) -> Masker | None:
        check_is_fitted(self)
        return components_of(self).reader.masker()

    def _unmixing(self) -> IcaOptions:
        return IcaOptions.of(self.get_params(deep=False))

    def _open(self, imgs: Images, confounds: Confounds, sample_mask: SampleMask) -> Runs:
        reader = components_of(self).reader
        settings = replace(self._settings(), cleaning=reader.cleaning)
        return open_runs(imgs, reader.space.mesh, settings, confounds, sample_mask)

    def _adopt(self, components: Components, runs: Runs | None = None) -> Self:
        self._runs = runs  # for the report
        self._components = components
        self.components_ = components.maps
        self.stability_ = components.stability
        self.components_img_ = components.reader.image(components.maps)
        self.mask_img_ = components.reader.mask_img()
        self.skipped_ = list(components.provenance.skipped)
        return self

    def __getstate__(self) -> Params:
        state = super().__getstate__()
        state.pop("_runs", None)
        return state


def components_of(estimator: ParcelICA) -> Components:
    """How the rest of the package gets at the maps, as ``components_`` has them now."""
    check_is_fitted(estimator)
    return replace(estimator._components, maps=estimator.components_)
