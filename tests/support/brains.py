"""Simulated runs on real brains, with a seeded choice of what goes wrong in real ones."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import reference
from helpers import mesh_adjacency, stored_flipped
from isal import igzip
from nibabel.affines import apply_affine
from scipy import sparse
from scipy.spatial import KDTree

KINDS = "volume", "surface", "cifti"
TEMPLATE = "MNI152NLin2009cAsym"
T_R = 2.0


@dataclass
class Brain:
    """A real geometry with round parcels. Its sites are all voxels of the box, or all vertices."""

    kind: str
    points: np.ndarray  # (sites, 3)
    labels: np.ndarray  # (sites,), 0 for the background
    level: np.ndarray  # (sites,), the mean intensity
    meshes: tuple | None = None
    adjacency: sparse.csr_array | None = None  # between the sites that are vertices
    grid: nib.Nifti1Image | None = None
    masks: tuple = ()  # of real runs
    axis: nib.cifti2.BrainModelAxis | None = None

    @property
    def is_voxel(self):
        if self.kind == "cifti":
            return self.axis.volume_mask
        return np.full(len(self.points), self.kind == "volume")

    def image(self, values):
        """From (sites, volumes). For a surface it is a (left, right) pair."""
        if self.kind == "volume":
            return nib.Nifti1Image(values.reshape(*self.grid.shape, -1), self.grid.affine)
        if self.kind == "cifti":
            series = nib.cifti2.SeriesAxis(0, T_R, values.shape[1])
            return nib.Cifti2Image(values.T, (series, self.axis))
        return tuple(_gifti(half) for half in np.split(values, 2))

    def atlas(self):
        return self.image(self.labels[:, None].astype("f4"))

    def mask(self):
        return self.image((self.labels[:, None] > 0).astype("f4"))

    def values_of(self, image):
        """(volumes, sites), from what nirena returns."""
        if self.kind == "volume":
            return image.get_fdata().reshape(len(self.points), -1).T
        if self.kind == "cifti":
            return image.get_fdata()
        return np.concatenate([image.data.parts[side] for side in ("left", "right")]).T


def _gifti(values):
    arrays = [
        nib.gifti.GiftiDataArray(np.array(column, "f4"), encoding="B64BIN") for column in values.T
    ]
    return nib.GiftiImage(darrays=arrays)


@cache
def brain(data, kind):
    if kind == "volume":
        func = data / "fmriprep/sub-RND050/ses-1/func"
        grid = nib.load(next(func.glob("*boldref.nii.gz")))
        masks = tuple(nib.load(path).get_fdata() > 0 for path in sorted(func.glob("*mask.nii.gz")))
        points = apply_affine(grid.affine, np.indices(grid.shape).reshape(3, -1).T)
        labels = round_parcels(points, np.any(masks, axis=0).ravel(), 400)
        level = 100 + np.abs(grid.get_fdata(dtype="f4").ravel())
        return Brain(kind, points, labels, level, grid=grid, masks=masks)

    meshes = tuple(data / f"cifti/S1200.{s}.midthickness_MSMAll.32k_fs_LR.surf.gii" for s in "LR")
    (left, left_faces), (right, right_faces) = (nib.load(path).agg_data() for path in meshes)
    points = np.concatenate([left, right]).astype(float)
    adjacency = mesh_adjacency(np.concatenate([left_faces, right_faces + len(left)]), len(points))
    axis = None
    if kind == "cifti":
        axis = nib.load(next(data.glob("atlases/schaefer_tian/*.dlabel.nii"))).header.get_axis(1)
        vertices = axis.vertex + len(left) * (axis.name == "CIFTI_STRUCTURE_CORTEX_RIGHT")
        voxels = apply_affine(axis.affine, axis.voxel)
        points = np.where(axis.volume_mask[:, None], voxels, points[vertices])
        on_mesh = sparse.diags_array(1.0 * axis.surface_mask)
        adjacency = sparse.csr_array(on_mesh @ adjacency[vertices][:, vertices] @ on_mesh)
    labels = round_parcels(points, np.abs(points[:, 0]) > 4, 200)
    return Brain(
        kind, points, labels, np.full(len(points), 9000, "f4"), meshes, adjacency, axis=axis
    )


def round_parcels(points, is_inside, count):
    centres = np.random.default_rng(0).choice(points[is_inside], count, replace=False)
    labels = np.zeros(len(points), int)
    labels[is_inside] = 1 + KDTree(centres).query(points[is_inside])[1]
    return labels


def simulate(brain, n_volumes, rng):
    """(sites, volumes): noise, a signal for each parcel, and a drift. Amplitudes are uneven."""
    shared = rng.standard_normal((brain.labels.max() + 1, n_volumes), "f4")
    shared += np.linspace(-1, 1, n_volumes, dtype="f4")
    values = rng.standard_normal((len(brain.labels), n_volumes), "f4")
    values += shared[brain.labels]
    values *= rng.uniform(0.01, 0.04, (len(values), 1)).astype("f4")
    return (1 + values) * brain.level[:, None]


class Scan:
    """One run and the options to read it with. ``traits`` says what is odd about both.

    Each trait is drawn by the seed, unless it is given as true or false.
    """

    def __init__(self, brain, seed, folder, **fixed):
        rng = np.random.default_rng([seed, KINDS.index(brain.kind)])
        chances = {"zeros": 0.6, "nans": 0.4, "censored": 0.5, "confounds": 0.5, "detrend": 0.4}
        chances |= {"filter": 0.2, "file": 0.6, "one_thread": 0.4, "small_memory": 0.4}
        chances |= {"min_coverage": 0.7, "zscore": 0.3}
        if brain.kind != "surface":
            chances |= {"scaled": 0.4}
        if brain.kind == "volume":
            chances |= {"cropped": 0.3, "own_mask": 0.5, "flipped": 0.4, "regridded": 0.25}
            chances |= {"smoothed": 0.25}
        traits = {
            name for name, chance in chances.items() if fixed.get(name, rng.random() < chance)
        }
        if "nans" in traits:
            traits -= {"scaled"}  # integers cannot hold NaN
        if traits & {"scaled", "own_mask"}:
            traits |= {"file"}
        self.brain, self.traits, self.folder = brain, traits, Path(folder)
        self._choose_options(rng)
        self._make_image(self._spoilt(simulate(brain, self.n_volumes, rng), rng), rng)

    def _choose_options(self, rng):
        n = self.n_volumes = 40 if "filter" in self.traits else 12
        self.kept = np.arange(n)
        if "censored" in self.traits:
            self.kept = np.delete(self.kept, [0, rng.integers(2, n - 1)])
        self.confounds = rng.standard_normal((n, 2)) if "confounds" in self.traits else None
        self.cleaning = {"detrend": "detrend" in self.traits}
        if "filter" in self.traits:
            self.cleaning |= {"t_r": T_R, "high_pass": 0.02, "low_pass": 0.2}
        self.options = {
            "n_jobs": 1 if "one_thread" in self.traits else 2,
            "smoothing_fwhm": 5 if "smoothed" in self.traits else None,
            **self.cleaning,
        }
        self.per_run = {"confounds": self.confounds}
        if "censored" in self.traits:
            self.per_run["sample_mask"] = self.kept

    def _spoilt(self, values, rng):
        points = self.brain.points

        def ball(radius):
            centre = rng.choice(points[self.brain.labels > 0])
            return np.linalg.norm(points - centre, axis=1) < radius

        if "zeros" in self.traits:
            values[ball(25) | (points[:, 2] > rng.uniform(45, 65))] = 0
            values[ball(8), self.kept[0]] = 0  # only at first, so these are not missing
        if "nans" in self.traits:
            values[ball(20)] = np.nan
            values[ball(6), self.kept[3]] = np.nan
        if "censored" in self.traits:
            values[:, np.setdiff1d(np.arange(self.n_volumes), self.kept)] = 3e4
        return values

    def _make_image(self, values, rng):
        """Sets ``img``, and what it truly holds: ``series``, ``is_blank`` and ``is_outside``."""
        image = self.brain.image(values)
        if self.brain.kind == "volume":
            image = self._on_its_own_grid(image)
            self.affine, self.shape = image.affine, image.shape[:3]
            values = np.asarray(image.dataobj).reshape(-1, self.n_volumes)
        self.is_blank = (values[:, self.kept] == 0).all(axis=1)
        self.is_outside = np.zeros(len(values), bool)
        self.img = self._saved(image) if "file" in self.traits else image
        if "scaled" in self.traits:
            stored = nib.load(self.img).get_fdata()
            values = stored.T if self.brain.kind == "cifti" else stored.reshape(len(values), -1)
        self.series = values.astype(float)
        if "own_mask" in self.traits:
            mask = self.brain.masks[rng.integers(3)]
            self.is_outside = ~self.on_grid(mask.ravel())
            path = self.img.with_name(self.img.name.replace("preproc_bold", "brain_mask"))
            nib.Nifti1Image(mask.astype("u1"), self.brain.grid.affine).to_filename(path)
        elif self.brain.kind == "volume" and "file" in self.traits:
            path = self.img.with_name(self.img.name.replace("preproc_bold", "brain_mask"))
            nib.Nifti1Image(np.ones(self.shape, "u1"), self.affine).to_filename(path)

    def _on_its_own_grid(self, image):
        if "regridded" in self.traits:  # larger voxels, which lie on no voxel's edge
            steps = nib.affines.from_matvec(np.diag([1.4, 1.4, 1.6]), [0.25] * 3)
            cells = [
                (0.75 + s * np.arange(n)).astype(int) for s, n in [(1.4, 69), (1.4, 82), (1.6, 60)]
            ]
            image = nib.Nifti1Image(np.asarray(image.dataobj)[np.ix_(*cells)], image.affine @ steps)
        if "cropped" in self.traits:
            image = image.slicer[2:, :, image.shape[2] // 4 :]
        return stored_flipped(image) if "flipped" in self.traits else image

    def _saved(self, image):
        """As fMRIPrep would name it."""
        stem = self.folder / "sub-01/func/sub-01_task-rest"
        stem.parent.mkdir(parents=True, exist_ok=True)
        if self.confounds is not None:
            table = pd.DataFrame(self.confounds, columns=["csf", "white_matter"])
            table.to_csv(f"{stem}_desc-confounds_timeseries.tsv", sep="\t", index=False)
        if self.brain.kind == "surface":
            paths = tuple(Path(f"{stem}_hemi-{side}_space-fsLR_bold.func.gii") for side in "LR")
            for half, path in zip(image, paths, strict=True):
                half.to_filename(path)
            return paths
        if "scaled" in self.traits:
            image.set_data_dtype("i2")
        if self.brain.kind == "cifti":
            path = Path(f"{stem}_space-fsLR_den-91k_bold.dtseries.nii")
            image.to_filename(path)
            return path
        name = f"{stem}_space-{TEMPLATE}_desc-preproc_bold"
        Path(f"{name}.json").write_text(json.dumps({"RepetitionTime": T_R}))
        Path(f"{name}.nii.gz").write_bytes(igzip.compress(image.to_bytes(), 0))
        return Path(f"{name}.nii.gz")

    def on_grid(self, values):
        """A map on the brain's sites, on the sites of this run."""
        if self.brain.kind != "volume":
            return values
        grid = self.brain.grid
        return reference.nearest(
            values.reshape(grid.shape), grid.affine, self.shape, self.affine
        ).ravel()

    def field_of_view(self):
        """Which of the brain's sites lie on this run's grid."""
        if self.brain.kind != "volume":
            return np.ones(len(self.series), bool)
        grid, everywhere = self.brain.grid, np.ones(self.shape, bool)
        return reference.nearest(everywhere, self.affine, grid.shape, grid.affine).ravel()

    def signals(self, is_wanted, blank_is_missing=True):
        """(volumes, wanted sites of this run), smoothed but not cleaned; NaN where missing."""
        series = self.series.copy()
        if blank_is_missing:
            series[self.is_blank & is_wanted] = np.nan
        if "smoothed" in self.traits:
            mask = is_wanted.reshape(self.shape)
            series = reference.smooth(series.reshape(*self.shape, -1), self.affine, 5, mask)
            series = series.reshape(len(is_wanted), -1)
        series[self.is_outside] = np.nan
        return series[is_wanted].T

    def cleaned(self, signals, standardize=None):
        return reference.clean(
            signals, self.kept, self.confounds, standardize=standardize, **self.cleaning
        )

    def cleaned_features(self, is_wanted, standardize=None):
        """The cleaned signals of the wanted sites that have data, and which sites those are."""
        signals = self.signals(is_wanted)
        has_data = np.isfinite(signals[self.kept]).any(axis=0)
        signals = reference.mean_filled(signals[:, has_data], self.kept)
        return self.cleaned(signals, standardize), np.flatnonzero(is_wanted)[has_data]
