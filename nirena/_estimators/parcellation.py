"""The estimator for images."""

from __future__ import annotations

from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from .._arguments.checks import is_masker, is_number
from .._arguments.settings import Params, Settings
from .._arguments.types import (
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
)
from .._arguments.warning_log import collect_warnings, warn
from .._kernels.compiling import Array
from .._parcels import adapting, coarsening, fitting, loading
from .._parcels.networks import by_atlas, learn_networks
from .._parcels.overlap import overlap
from .._reading.opening import open_runs
from .._reading.runs import Runs
from .._results import saving
from .._results.atlases.combining import combined
from .._results.atlases.opening import Atlas, open_atlas
from .._results.atlases.table_formats import legend_of
from .._results.parcels import Parcels
from .._results.sidecars import Sidecar
from .._scoring import evaluation, validation
from .._signals import all_runs
from .._spaces import is_list, load_meshes
from .._spaces.legends import unique_names
from .._spaces.vertices.meshes import Meshes
from .base import ImageTransformer, check_reduced

if TYPE_CHECKING:
    from .._report.page import Report

Signals = Array | list[Array | None]  # of one run, or of each run that was not skipped


class Parcellation(ImageTransformer):
    """Learn connected parcels from volumes, surfaces or CIFTI files, and extract their signals.

    Parameters
    ----------
    n_parcels : int, float or None
        A count, a fraction of the mask's features, or None for a twentieth of them.
    method : "refined", "rena" or an estimator that groups features
    mask : image, path, nilearn masker, list, "gm" or None
        A masker's settings hold at fit and at transform. Of a list with a mask for each run, what
        most cover is used, and each run's signals come from inside its own. None does the same
        for runs from ``find_runs``, and otherwise finds a mask in the first run. "gm" is the
        grey matter in that: from a folder's tissue maps, or nilearn's template for MNI volumes.
    metric : "correlation" or "euclidean"
        Correlation z-scores each feature within each run, for learning the parcels only.
        Under three volumes it falls back to Euclidean.
    mesh : path, mesh, (left, right), "fsaverage5" or None
        For GIFTI, MGH and CIFTI files. Runs from ``find_runs`` use their folder's, if it has some.
    atlas : label image, path or None
        Subdivide its regions: no parcel crosses two, and ``lut_`` gives each parcel's parent.
    neighborhood : {6, 18, 26}
    max_size : int or None
        The most features in a parcel.
    compactness : float
        1 gives the smooth borders of an atlas, and larger values rounder parcels. 0 seeks the
        least error, which on noisy data is ragged. For the refined method.
    min_component_size : int
        Drop the pieces of the mask that have fewer features.
    hemispheres : "joined", "apart" or "mirrored"
        "apart" keeps each parcel on one side, and "mirrored" also gives it a partner on the other.
        Volumes must be in a template's space. Voxels at exactly x = 0 go with the left.
    min_coverage : float or None
        Leave features that are zero throughout a run out of its signals, and give NaN for parcels
        with a smaller share of features left. None averages them in, with a warning.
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
        It gains hemisphere, partner and network where those are known.
    mask_img_ : image
    masker_ : fitted NiftiMasker or SurfaceMasker; None for CIFTI
    skipped_ : list of str, the error that each skipped run met
    """

    __module__ = "nirena"

    def __init__(
        self,
        n_parcels: float | None = None,
        *,
        method: Model = "refined",
        mask: MaskSpec | None = None,
        metric: str = "correlation",
        mesh: MeshSpec | None = None,
        atlas: Images | None = None,
        neighborhood: int = 6,
        max_size: int | None = None,
        compactness: float = 0,
        min_component_size: int = 1,
        hemispheres: str = "joined",
        min_coverage: float | None = None,
        scaling: bool = False,
        max_memory: int | str = "2GB",
        smoothing_fwhm: Fwhm = None,
        standardize: str | bool | None = None,
        detrend: bool = False,
        standardize_confounds: bool = True,
        high_variance_confounds: bool = False,
        low_pass: float | None = None,
        high_pass: float | None = None,
        t_r: float | None = None,
        target_affine: ArrayLike | None = None,
        target_shape: tuple[int, ...] | None = None,
        clean_args: Params | None = None,
        cache_dir: FilePath | None = None,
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
        self.compactness = compactness
        self.min_component_size = min_component_size
        self.hemispheres = hemispheres
        self.min_coverage = min_coverage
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

    def fit(
        self,
        imgs: Images,
        y: ArrayLike | None = None,
        confounds: Confounds = None,
        sample_mask: SampleMask = None,
    ) -> Self:
        """Learn parcels from one run, a list of runs, or a list of 3D maps. y is ignored.

        With several runs, ``confounds`` and ``sample_mask`` are lists with an entry for each.
        """
        self._fit(self._open_to_fit(imgs, confounds, sample_mask))
        return self

    def partial_fit(
        self,
        imgs: Images,
        y: ArrayLike | None = None,
        confounds: Confounds = None,
        sample_mask: SampleMask = None,
    ) -> Self:
        """Add runs to those seen, and learn the parcels again. The 3D maps of a call are one run.

        The first call fixes how they are learned; only ``n_parcels`` may change later.
        """
        is_fitted = hasattr(self, "labels_")
        runs = self._open_to_fit(imgs, confounds, sample_mask, may_skip_all=is_fitted)
        if not is_fitted:
            fit = fitting.fit(self._settings(), runs)
        elif hasattr(self, "_fit_state"):
            earlier = self._parcels.provenance
            fit = fitting.fit_further(self._settings(), runs, self._fit_state, earlier)
        else:
            raise ValueError(
                "these parcels were loaded without the data that they came from, so partial_fit "
                "cannot add to them. Use partial_fit from the first run on, or fit on all runs."
            )
        self._fit_state: fitting.FitState = fit.state
        return self._adopt(fit.parcels)

    def transform(
        self, imgs: Images, confounds: Confounds = None, sample_mask: SampleMask = None
    ) -> Signals:
        """Parcel signals, (volumes, k); a list of them for a list of runs.

        Column j is row j of ``lut_``. As in nilearn, a bare 3D image gives the shape (k,).
        """
        return self._signals(imgs, self._open(imgs, confounds, sample_mask))

    def fit_transform(
        self,
        imgs: Images,
        y: ArrayLike | None = None,
        confounds: Confounds = None,
        sample_mask: SampleMask = None,
    ) -> Signals:
        """``fit`` then ``transform``, reading each file once if the runs fit in ``max_memory``."""
        runs = self._fit(self._open_to_fit(imgs, confounds, sample_mask), keep=True)
        with collect_warnings(self._parcels.provenance.warnings) as warnings:
            signals = self._signals(imgs, runs)
        self._parcels: Parcels = self._parcels.with_warnings(warnings)
        return signals

    def inverse_transform(self, signals: Signals) -> Image | list[Image | None]:
        """An image, constant in each parcel, from (volumes, k) or (k,); or a list of them."""
        parcels = parcels_of(self)
        if isinstance(signals, list) and any(
            run is not None and np.ndim(run) == 2 for run in signals
        ):
            return [None if run is None else self.inverse_transform(run) for run in signals]
        values = check_reduced(np.asarray(signals), len(self.sizes_))
        if self.scaling:
            values = values / np.sqrt(self.sizes_, dtype=values.dtype)
        return parcels.space.image(parcels.paint(values))

    def evaluate(
        self, imgs: Images, confounds: Confounds = None, sample_mask: SampleMask = None
    ) -> pd.DataFrame:
        """A row for each run, with ``variance_explained``, ``homogeneity`` and ``dcbc``.

        Runs are cleaned. ``metric`` and ``standardize`` play no part: the first two scores are of
        z-scores, and DCBC is of the signals as they are. It measures distances along the mesh
        where there is one. Above 25,000 features it uses a seeded sample, and ``sampled`` is true.
        """
        runs = self._open(imgs, confounds, sample_mask)
        return evaluation.evaluate(self._parcels, self._current(), runs)

    def adapt(
        self,
        imgs: Images,
        confounds: Confounds = None,
        sample_mask: SampleMask = None,
        *,
        prior: float = 1,
    ) -> Self:
        """New parcels, with these labels on this grid, whose borders fit one person's runs.

        ``prior`` is the pull towards the present borders: 0 is none, and a large one moves
        nothing. It counts for less as the runs get longer.
        """
        runs = self._open(imgs, confounds, sample_mask, finds_mesh=True)
        adapted = adapting.adapt(parcels_of(self), self._current(), runs, prior)
        return self._derived(adapted, runs)

    def coarsen(
        self,
        imgs: Images,
        n_parcels: int,
        confounds: Confounds = None,
        sample_mask: SampleMask = None,
    ) -> Self:
        """Fewer parcels, each a union of touching ones. ``lut_["members"]`` lists their labels."""
        if is_number(imgs):
            raise TypeError("coarsen takes imgs first, and then the number of parcels.")
        runs = self._open(imgs, confounds, sample_mask, finds_mesh=True)
        merged = coarsening.coarsen(parcels_of(self), self._current(), runs, n_parcels)
        return self._derived(merged, runs).set_params(n_parcels=n_parcels)

    def with_networks(
        self,
        networks: Any = 7,
        imgs: Images | None = None,
        confounds: Confounds = None,
        sample_mask: SampleMask = None,
    ) -> Self:
        """The same parcels in networks, numbered by hemisphere and network, and named to match.

        A number of networks is learned from the connectivity in ``imgs``, by default the runs of
        the fit. An atlas gives each parcel the network that holds most of it. ``lut_`` gains
        ``hemisphere``, ``network``, ``old_index`` and ``old_name``.
        """
        parcels = parcels_of(self)
        runs = getattr(self, "_runs", None)
        if is_number(imgs):
            raise TypeError("with_networks takes the number of networks first, and then imgs.")
        if not is_number(networks):
            return self._derived(by_atlas(parcels, as_atlas(networks, parcels.space.mesh)), runs)
        if imgs is not None:
            runs = self._open(imgs, confounds, sample_mask)
        if runs is None:
            raise ValueError(
                "these parcels came without their runs, and networks are learned from data. Pass "
                "imgs, or an atlas of networks."
            )
        return self._derived(learn_networks(parcels, self._current(), runs, networks), runs)

    def validate(
        self,
        imgs: Images,
        *,
        against: Any = (),
        groups: ArrayLike | None = None,
        confounds: Confounds = None,
        sample_mask: SampleMask = None,
    ) -> pd.DataFrame:
        """How parcels with these settings do on data that they were not learned from.

        They are learned on half of the subjects and scored on the other half, both ways. These
        parcels stay as they are, but their report shows the result.

        Parameters
        ----------
        against : atlas, list of atlases, or dict of them by name
            To be scored beside them. All scores are of the features that all share.
        groups : array or None
            The subject of each run or, for a single run or 3D maps, of each volume. By default the
            subjects in the files' names, or else the runs, or else the two halves of the only run.

        Returns
        -------
        DataFrame
            The rows are "learned", each atlas, and "round", a control that ignores the data. It
            has ``n_parcels``, ``homogeneity``, ``dcbc``, the ``agreement`` of the two halves
            (adjusted Rand index), ``n_features``, and what the halves were ``split_by``.
        """
        params = self.get_params(deep=False)
        mesh = load_meshes(self.mesh)
        if hasattr(self, "labels_"):
            params["n_parcels"] = len(self.sizes_)
            mesh = self._parcels.space.mesh
            if self._parcels.provenance.loaded_from or self._parcels.provenance.origin:
                warn(
                    "validate learns new parcels with these settings, and does not score the "
                    "present ones. For those, pass them in against, or use evaluate."
                )
        settings = Settings.of(params)
        runs = open_runs(imgs, mesh, settings, confounds, sample_mask, finds_mesh=True)
        mesh = runs.typical.sources[0].space.mesh
        against = validation.named(against)
        atlases = {name: as_atlas(atlas, mesh, split=True) for name, atlas in against.items()}
        table = validation.validate(settings, runs, atlases, groups)
        self._validation: pd.DataFrame | None = table.copy()
        return table

    def combine(self, other: Images | Parcellation) -> Self:
        """These parcels and another atlas's as one, such as a cortex with a subcortex.

        These keep their labels, and win where the two overlap. The others' labels follow them if
        any would clash. Names, colours and networks stay, and volumes go on the finer grid.
        """
        own = parcels_of(self)
        with collect_warnings() as warnings:
            atlas = combined(as_atlas(self, None), as_atlas(other, own.space.mesh))
        parcels = Parcels.of_atlas(atlas, own.reader.cleaning)
        steps = own.provenance.history(own.groups.count) if own.provenance.inputs else ()
        provenance = replace(parcels.provenance, steps=steps + atlas.steps)
        parcels = replace(parcels, provenance=provenance).with_warnings(warnings)
        return self._derived(parcels, None).set_params(mask=parcels.mask_img)

    def overlap(self, atlas: Images | Parcellation) -> pd.DataFrame:
        """For each parcel, the ``region`` of an atlas that holds most of it, with its
        ``region_name`` and that ``share``. To save them, merge the result into ``lut_``.
        """
        parcels = parcels_of(self)
        return overlap(parcels, as_atlas(atlas, parcels.space.mesh))

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """The parcels' names, in the order of the columns. A shared name gets its label added."""
        lut = parcels_of(self).lut
        return np.asarray(unique_names(lut["name"], lut["index"]), object)

    def save(
        self, path: FilePath, tables: Iterable[str] = (), overwrite: bool = False
    ) -> list[Path]:
        """Write the label image with a .tsv and a .json beside it, and return all paths written.

        ``path`` ends in .nii.gz or .nii, .label.gii, or .dlabel.nii. ``tables`` adds any of
        "freesurfer", "itksnap", "fsleyes", "fsl" and "workbench".
        """
        path = Path(path).expanduser()
        return saving.save(path, parcels_of(self), self._current(), tables, overwrite)

    @classmethod
    def load(
        cls,
        path: Images,
        mesh: MeshSpec | None = None,
        *,
        split_hemispheres: bool | None = None,
        **params: Any,
    ) -> Self:
        """Open what ``save`` wrote, or anybody's label image, ready to ``transform``.

        Other people's label values are kept, and columns follow them in ascending order.
        ``params``, such as ``detrend=True``, override the saved settings. Where a (left, right)
        pair has one label on both sides, ``split_hemispheres`` says whether that is two parcels.
        """
        if "mask" in params:
            raise TypeError("load takes no mask: the label image is its own. Mask that first.")
        parcels, params = loading.load(path, mesh, params, split_hemispheres)
        return cls(mask=parcels.mask_img, mesh=mesh, **params)._adopt(parcels)

    def generate_report(
        self, imgs: Images | None = None, *, bg_img: Images | None = None
    ) -> Report:
        """A quality check in one HTML page, which shows in a notebook and has ``save_as_html``.

        It reads ``imgs``, or else the runs that the parcels came from, for a row on each run and
        their connectome. The parcels are drawn on their mean image, or on ``bg_img``.
        """
        from .._report.brains import background_for  # matplotlib is slow to import
        from .._report.parcels import build_report

        parcels = parcels_of(self)
        settings = self._current()
        runs = getattr(self, "_runs", None)
        if imgs is not None:
            runs = self._open(imgs)
            parcels = evaluation.with_variance_explained(parcels, settings, runs)
        evidence = getattr(self, "_validation", None)
        if runs is None or not runs.are_present():
            return build_report(parcels, settings, None, background_for([], bg_img), evidence)
        check = all_runs.check_quality(parcels, settings, runs)
        return build_report(parcels, settings, check, background_for(runs.usable, bg_img), evidence)

    @property
    def labels_img_(self) -> Image:
        return parcels_of(self).labels_img

    @property
    def mask_img_(self) -> Image:
        return parcels_of(self).mask_img

    @property
    def masker_(self) -> Masker | None:
        return replace(parcels_of(self).reader, cleaning=self._current().cleaning).masker()

    def _current(self) -> Settings:
        """The settings as they are now, but with the masker as it was at the fit."""
        return Settings.of(self.get_params(deep=False) | {"mask": self._masker or self.mask})

    def _open_to_fit(
        self,
        imgs: Images,
        confounds: Confounds,
        sample_mask: SampleMask,
        may_skip_all: bool = False,
    ) -> Runs:
        mesh = load_meshes(self.mesh)
        settings = self._settings()
        return open_runs(
            imgs, mesh, settings, confounds, sample_mask, may_skip_all=may_skip_all, finds_mesh=True
        )

    def _open(
        self,
        imgs: Images,
        confounds: Confounds = None,
        sample_mask: SampleMask = None,
        finds_mesh: bool = False,
    ) -> Runs:
        """Runs that the fitted parcels are to be used on."""
        mesh = parcels_of(self).space.mesh
        return open_runs(imgs, mesh, self._current(), confounds, sample_mask, finds_mesh=finds_mesh)

    def _fit(self, runs: Runs, keep: bool = False) -> Runs:
        """Returns the runs, with their voxels if ``keep`` asks for those and they fit."""
        fit = fitting.fit(self._settings(), runs, keep)
        without_voxels = fit.runs.released()
        self._fit_state = replace(fit.state, data=without_voxels)
        self._adopt(fit.parcels, without_voxels)
        return fit.runs

    def _adopt(self, parcels: Parcels, runs: Runs | None = None) -> Self:
        """Become the estimator of these parcels. The ``runs`` are remembered for the report."""
        self._parcels = parcels
        self._runs = runs
        self._validation = None
        self._masker = copy(self.mask) if is_masker(self.mask) else None  # the user may reuse it
        self.labels_ = parcels.groups.labels[parcels.reader.order].astype(np.intp)
        self.sizes_ = parcels.groups.sizes
        self.lut_ = parcels.lut
        self.skipped_ = list(parcels.provenance.skipped)
        return self

    def _derived(self, parcels: Parcels, runs: Runs | None) -> Self:
        """A new estimator with these settings, and other parcels."""
        derived = clone(self)._adopt(parcels, runs)
        derived._masker = self._masker
        return derived

    def _signals(self, imgs: Images, runs: Runs) -> Signals:
        """In the form that matches how ``imgs`` were passed."""
        extracted = all_runs.extract(self._parcels, self._current(), runs)
        signals = runs.in_order((run, self._framed(result.signals)) for run, result in extracted)
        if not runs.is_single or signals[0] is None:
            return signals
        first, *others = runs.usable[0].sources
        is_bare_map = not (is_list(imgs) or others or first.has_time_axis)
        return signals[0][0] if is_bare_map and self._output == "default" else signals[0]

    def __getstate__(self) -> Params:
        """A pickle carries the summary that ``partial_fit`` builds on, but never the images."""
        state = super().__getstate__()
        state.pop("_runs", None)
        if "_fit_state" in state and isinstance(self._fit_state.data, Runs):
            del state["_fit_state"]
        return state


def parcels_of(parcellation: Parcellation) -> Parcels:
    """An estimator's parcels, with ``lut_`` as the user may have edited it."""
    check_is_fitted(parcellation)
    parcels = parcellation._parcels
    return parcels if parcels.lut is parcellation.lut_ else replace(parcels, lut=parcellation.lut_)


def as_atlas(atlas: Any, mesh: Meshes | None, split: bool = False) -> Atlas:
    """From a fitted ``Parcellation``, or whatever ``load`` opens."""
    if not isinstance(atlas, Parcellation):
        return open_atlas(atlas, mesh, split)
    other = parcels_of(atlas)
    table = other.lut.set_index("index")
    sidecar = Sidecar(space=other.provenance.space_name)
    name = other.provenance.loaded_from or "the atlas"
    return Atlas(name, other.space, other.labels(), legend_of(table), table, sidecar)
