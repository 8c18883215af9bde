"""The estimator for images."""

import os
import warnings
from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from ._clustering import Estimator, check_choice
from ._core.kernels import Array, count_threads, threads
from ._images import saving
from ._images.cleaning import Cleaning
from ._images.cohort import Cohort, count_workers, map_runs
from ._images.extraction import Extraction
from ._images.parcels import Facts, Parcels, Plan
from ._images.reader import Reader
from ._images.runs import Run, Runs, open_runs
from ._images.store import Store
from ._rena import check_reduced
from ._spaces import is_list, is_masker, load_meshes

_SAVED = "n_parcels", "metric", "neighborhood", "max_size", "min_component_size", "scaling"


class Parcellation(TransformerMixin, Estimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Learn connected parcels from volumes, surfaces or CIFTI files, and extract their signals.

    Parameters
    ----------
    n_parcels : int, float or None
        A count, a fraction of the mask's features, or None for a twentieth of them.
    method : "refined", "rena" or an estimator that groups features
    mask : image, path, nilearn masker or None
        A masker's settings hold at fit and at transform. None finds a mask in the first run.
    metric : "correlation" or "euclidean"
        Correlation z-scores each feature within each run, for learning the parcels only.
        Under three volumes it falls back to Euclidean.
    mesh : path, mesh, (left, right) or None
        For GIFTI, MGH and CIFTI files.
    atlas : label image, path or None
        Subdivide its regions: no parcel crosses two, and ``lut_`` gives each parcel's parent.
    neighborhood : {6, 18, 26}
    max_size : int or None
        The most features in a parcel.
    min_component_size : int
        Drop the pieces of the mask that have fewer features.
    scaling : bool
        Multiply each signal by the square root of its parcel's size.
    max_memory : int or str
        For the data of a fit. Runs that exceed it are summarised along time.
    smoothing_fwhm, standardize, detrend, standardize_confounds, high_variance_confounds, \
low_pass, high_pass, t_r, target_affine, target_shape, clean_args
        As in nilearn's maskers.
    cache_dir : path or None
        Keep each run's contribution there, so that a fit that was killed resumes.
    on_error : "raise" or "skip"
        A skipped run draws a warning, is listed in ``skipped_``, and has None for signals.
    random_state : int or None
        Passed to a ``method`` that takes one. Our own two use no randomness.
    n_jobs : int or None
        Threads. None uses the cores that this process is allowed.
    verbose : int
        Show progress.

    Attributes
    ----------
    labels_img_ : image with 0 for the background and 1..k for the parcels
    labels_ : (features,) array of int from 0, in the column order of ``masker_``
    sizes_ : (k,) array of int
    lut_ : DataFrame with index, name, color, size and the centre x, y, z in millimetres
    mask_img_ : image
    masker_ : fitted NiftiMasker or SurfaceMasker; None for CIFTI
    skipped_ : list of str, the error that each skipped run met
    """

    def __init__(
        self,
        n_parcels: float | None = None,
        *,
        method: Any = "refined",
        mask: Any = None,
        metric: str = "correlation",
        mesh: Any = None,
        atlas: Any = None,
        neighborhood: int = 6,
        max_size: int | None = None,
        min_component_size: int = 1,
        scaling: bool = False,
        max_memory: int | str = "2GB",
        smoothing_fwhm: Any = None,
        standardize: str | bool | None = None,
        detrend: bool = False,
        standardize_confounds: bool = True,
        high_variance_confounds: bool = False,
        low_pass: float | None = None,
        high_pass: float | None = None,
        t_r: float | None = None,
        target_affine: Any = None,
        target_shape: Any = None,
        clean_args: dict[str, Any] | None = None,
        cache_dir: str | os.PathLike[str] | None = None,
        on_error: str = "raise",
        random_state: int | None = 0,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_parcels = n_parcels
        self.method = method
        self.mask = mask
        self.metric = metric
        self.mesh = mesh
        self.atlas = atlas
        self.neighborhood = neighborhood
        self.max_size = max_size
        self.min_component_size = min_component_size
        self.scaling = scaling
        self.max_memory = max_memory
        self.smoothing_fwhm = smoothing_fwhm
        self.standardize = standardize
        self.detrend = detrend
        self.standardize_confounds = standardize_confounds
        self.high_variance_confounds = high_variance_confounds
        self.low_pass = low_pass
        self.high_pass = high_pass
        self.t_r = t_r
        self.target_affine = target_affine
        self.target_shape = target_shape
        self.clean_args = clean_args
        self.cache_dir = cache_dir
        self.on_error = on_error
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, imgs: Any, y: Any = None, confounds: Any = None, sample_mask: Any = None) -> Self:
        """Learn parcels from one run, a list of runs, or a list of 3D maps. y is ignored.

        With several runs, ``confounds`` and ``sample_mask`` are lists with an entry for each.
        """
        self._fit(self._open(imgs, load_meshes(self.mesh), confounds, sample_mask))
        return self

    def partial_fit(
        self, imgs: Any, y: Any = None, confounds: Any = None, sample_mask: Any = None
    ) -> Self:
        """Add runs to those seen, and learn the parcels again. The 3D maps of a call are one run.

        The first call fixes how they are learned; only ``n_parcels`` may change later.
        """
        runs = self._open(imgs, load_meshes(self.mesh), confounds, sample_mask)
        if hasattr(self, "labels_") and not hasattr(self, "_seen"):
            raise ValueError(
                "these parcels were loaded without the data that they came from, so partial_fit "
                "cannot add to them. Use partial_fit from the first run on, or fit on all runs."
            )
        with threads(self.n_jobs):
            plan, seen = getattr(self, "_seen", None) or (Plan(self, runs), None)
            if isinstance(seen, Cohort):
                cohort = replace(seen, parts=list(seen.parts))  # a failure must lose nothing
            else:
                cohort = self._cohort(plan.reader, plan.clustering.peak, seen or runs)
                if seen:  # fit keeps no data, only where they are
                    cohort.add(seen)
            runs.optional = seen is not None
            cohort.add(runs)
            plan.clustering = replace(plan.clustering, count=self.n_parcels)
            self._learn(plan, cohort)
        self._seen: tuple[Plan, Cohort | Runs] = plan, cohort
        return self

    def transform(self, imgs: Any, confounds: Any = None, sample_mask: Any = None) -> Any:
        """Parcel signals, (volumes, k); a list of them for a list of runs.

        Column j is row j of ``lut_``. As in nilearn, a bare 3D image gives the shape (k,).
        """
        check_is_fitted(self)
        runs = self._open(imgs, self._parcels.reader.space.mesh, confounds, sample_mask)
        return self._collect(imgs, runs, {})

    def fit_transform(
        self, imgs: Any, y: Any = None, confounds: Any = None, sample_mask: Any = None
    ) -> Any:
        """``fit`` then ``transform``, reading each file once if the runs fit in ``max_memory``."""
        runs = self._open(imgs, load_meshes(self.mesh), confounds, sample_mask)
        return self._collect(imgs, runs, self._fit(runs, keep=True))

    def inverse_transform(self, signals: Any) -> Any:
        """An image, constant in each parcel, from (volumes, k) or (k,); or a list of them."""
        check_is_fitted(self)
        if isinstance(signals, list) and any(np.ndim(run) == 2 for run in signals):
            return [None if run is None else self.inverse_transform(run) for run in signals]
        values = check_reduced(signals, len(self.sizes_))
        if self.scaling:
            values = values / np.sqrt(self.sizes_, dtype=values.dtype)
        return self._parcels.reader.space.image(self._parcels.paint(values))

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        check_is_fitted(self)
        return np.asarray(self.lut_["name"], object)

    def save(
        self, path: str | os.PathLike[str], tables: Iterable[str] = (), overwrite: bool = False
    ) -> list[Path]:
        """Write the label image with a .tsv and a .json beside it, and return all paths written.

        ``path`` ends in .nii.gz or .nii, .label.gii, or .dlabel.nii. ``tables`` adds any of
        "freesurfer", "itksnap", "fsleyes", "fsl" and "workbench".
        """
        check_is_fitted(self)
        labelled = self._parcels.reader.space, self._parcels.labels(), self.lut_
        return saving.save(Path(path).expanduser(), *labelled, self._settings(), tables, overwrite)

    @classmethod
    def load(cls, path: Any, mesh: Any = None, **params: Any) -> Self:
        """Open what ``save`` wrote, or anybody's label image, ready to ``transform``.

        Other people's label values are kept, and columns follow them in ascending order.
        ``params``, such as ``detrend=True``, override the saved settings.
        """
        if "mask" in params:
            raise TypeError("load takes no mask: the label image is its own. Mask that first.")
        atlas = saving.open_atlas(path, load_meshes(mesh))
        saved = {key: atlas.settings[key] for key in cls().get_params() if key in atlas.settings}
        loaded = cls(mesh=mesh, **saved | params)
        loaded._adopt(Parcels.of_atlas(atlas, Cleaning.of(loaded)), Facts(loaded_from=atlas.name))
        loaded.mask = loaded.mask_img_
        return loaded

    def generate_report(self, imgs: Any = None) -> Any:
        """One self-contained HTML page, which shows in a notebook and has ``save_as_html``.

        Variance explained is that of the fit, or of ``imgs`` if they are given.
        """
        from ._images.report import build_report  # matplotlib is slow to import

        check_is_fitted(self)
        facts = self._facts
        if imgs is not None:
            runs = self._open(imgs, self._parcels.reader.space.mesh, None, None)
            with threads(self.n_jobs):
                cohort = self._cohort(self._reader(), 1, runs)
                cohort.add(runs)
                facts = replace(facts, explained=self._parcels.groups.explained(cohort.matrix()))
                facts.explained_on = ", ".join(run.name for run in runs.good)
        return build_report(self._parcels, self._settings(), facts)

    def _settings(self) -> dict[str, Any]:
        method = " ".join(str(self.method).split())
        own = {name: getattr(self, name) for name in _SAVED}
        return {"method": method, **own, **self._reader().cleaning.settings()}

    def _reader(self) -> Reader:
        """With the cleaning as it is set now, which may have changed since the fit."""
        return replace(self._parcels.reader, cleaning=Cleaning.of(self, self._masker))

    def _open(self, imgs: Any, mesh: Any, confounds: Any, sample_mask: Any) -> Runs:
        return open_runs(imgs, mesh, confounds, sample_mask, self.on_error)

    def _cohort(self, reader: Reader, peak: float, runs: Runs) -> Cohort:
        check_choice("metric", self.metric, ["correlation", "euclidean"])
        zscore = self.metric == "correlation" and max(run.n_kept for run in runs.good) >= 3
        return Cohort(reader, zscore, self.max_memory, peak, self.cache_dir, self.verbose)

    def _fit(self, runs: Runs, keep: bool = False) -> dict[int, Store]:
        with threads(self.n_jobs):
            plan = Plan(self, runs)
            cohort = self._cohort(plan.reader, plan.clustering.peak, runs)
            stores = cohort.add(runs, keep)
            self._learn(plan, cohort)
        self._seen = plan, runs
        return stores

    def _learn(self, plan: Plan, cohort: Cohort) -> None:
        parcels = plan.learn(cohort.matrix())
        self._adopt(parcels, Facts.of_fit(plan, cohort, parcels))

    def _adopt(self, parcels: Parcels, facts: Facts) -> None:
        self._facts, self.skipped_ = facts, facts.skipped
        self._masker = copy(self.mask) if is_masker(self.mask) else None  # the user may reuse it
        labels = parcels.labels()
        self._parcels, self.lut_, self.sizes_ = parcels, parcels.lut, parcels.groups.sizes
        self.labels_ = np.searchsorted(self.lut_["index"].to_numpy(), labels[labels != 0])

    @property
    def labels_img_(self) -> Any:
        check_is_fitted(self)
        return self._parcels.labels_img

    @property
    def mask_img_(self) -> Any:
        check_is_fitted(self)
        return self._parcels.mask_img

    @property
    def masker_(self) -> Any:
        check_is_fitted(self)
        return self._reader().masker()

    def _extract(self, runs: Runs, stores: dict[int, Store]) -> Iterator[tuple[Run, Array]]:
        """The signals of one run after another, then one warning if values were missing."""
        n_threads = count_threads(self.n_jobs)
        workers = 1 if stores else count_workers(runs, n_threads)
        groups, gaps = self._parcels.groups, []
        extract = Extraction(self._reader(), groups, self.scaling, max(1, n_threads // workers))
        if len(stores) == len(runs.good):
            results: Any = ((run, extract(run, stores[id(run)].blocks())) for run in runs.good)
        else:
            results = map_runs(extract, runs, workers, self.verbose)
        for run, (signals, coverage) in results:
            gaps += [(run.name, coverage)] if coverage.min() < 1 else []
            yield run, signals
        if gaps:
            name, coverage = min(gaps, key=lambda gap: gap[1].mean())
            warnings.warn(
                f"{name} has missing values in {(coverage < 1).sum()} of {len(coverage)} parcels: "
                f"coverage is {np.average(coverage, weights=self.sizes_):.1%} overall and "
                f"{coverage.min():.0%} at worst. Means are of the valid values, or NaN if none."
                + f" {len(gaps) - 1} more runs have gaps."
                * (len(gaps) > 1),
                stacklevel=2,
            )

    def _collect(self, imgs: Any, runs: Runs, stores: dict[int, Store]) -> Any:
        found = {id(run): signals for run, signals in self._extract(runs, stores)}
        if not runs.single:
            return [found.get(id(entry)) for entry in runs.entries]
        (run,) = runs.good
        bare_map = not is_list(imgs) and len(run.sources) == 1 and not run.sources[0].has_time_axis
        return found[id(run)][0] if bare_map else found[id(run)]

    def __getstate__(self) -> dict[str, Any]:
        """A pickle carries the summary that ``partial_fit`` builds on, but never the images."""
        state = dict(super().__getstate__())
        if isinstance(state.get("_seen", (None, None))[1], Runs):
            del state["_seen"]
        return state
