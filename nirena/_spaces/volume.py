"""Voxels on a grid: whatever nibabel reads in, NIfTI out."""

import gzip
from collections import deque
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import nibabel
import numpy as np
import pandas as pd
from isal import igzip
from nibabel import orientations
from nibabel.affines import apply_affine, voxel_sizes
from nibabel.spatialimages import SpatialHeader, SpatialImage
from numpy.typing import ArrayLike

from .._arguments.types import Fwhm, Image, ImageSpec, Masker
from .._arguments.warning_log import warn
from .._core.graph import Graph
from .._core.kernels import Array
from . import files, headers, legends, separable
from .base import Source, Space
from .meshes import Meshes

_CARET = 30


class VolumeSpace(Space):
    """A grid. What is written on it inherits from ``header``."""

    kind = "volume"
    label_suffixes = map_suffixes = (".nii.gz", ".nii")

    def __init__(
        self, shape: tuple[int, ...], affine: Array, header: SpatialHeader | None = None
    ) -> None:
        self.shape = tuple(map(int, shape))
        self.affine = np.array(affine, float)
        self.key = self.shape, self.affine.tobytes()
        self.header = header

    @staticmethod
    def open(items: deque[ImageSpec], mesh: Meshes | None) -> Source | None:
        image, name = files.load(items[0]), files.name_of(items[0])
        if not isinstance(image, SpatialImage):
            return None
        data = files.data_of(image, name)
        shape = (*map(int, data.shape), 1, 1)[: max(3, len(data.shape))]
        if sum(length > 1 for length in shape[3:]) > 1:
            raise ValueError(f"{name} has the shape {shape}. Split it into 3D or 4D images.")
        if isinstance(image, nibabel.MGHImage) and shape[0] > 1 and shape[1:3] == (1, 1):
            raise ValueError(f"{name} holds surface data. Pass its mesh with mesh= (--mesh).")
        affine = image.header.get_best_affine() if image.affine is None else image.affine
        if not np.isfinite(affine).all() or np.linalg.det(affine) == 0:
            raise ValueError(f"{name} has a singular affine. Repair its sform or qform.")
        items.popleft()
        tables = [e for e in getattr(image.header, "extensions", ()) if e.get_code() == _CARET]
        return Source(
            name,
            VolumeSpace(shape[:3], affine, image.header),
            max(shape[3:], default=1),
            partial(files.read_blocks, data, shape[:3], name),
            files.files_of(data, image),
            has_time_axis=len(shape) > 3,
            legends=tuple(legends.from_caret_xml(table.content) for table in tables[:1]),
            t_r=headers.stated_t_r(image.header),
            rounded_zero=files.rounded_zero(data),
        )

    def graph(self, mask: Array, neighborhood: int) -> Graph:
        return Graph.of_lattice(mask, neighborhood)

    def coordinates(self, mask: Array) -> Array:
        return apply_affine(self.affine, np.argwhere(mask)) * headers.millimetres(self.header)

    def voxels(self, coordinates: Array) -> Array:
        return np.rint(
            apply_affine(np.linalg.inv(self.affine), coordinates / headers.millimetres(self.header))
        ).astype(int)

    def nearest(self, values: Array, source: "VolumeSpace") -> Array:
        """A voxel reaches to its edge, half a step beyond its centre."""
        matrix, cells = self._matrix_to(source), np.indices(self.shape, sparse=True)
        flat, inside = np.zeros((1, 1, 1), np.intp), np.ones((1, 1, 1), bool)
        for weights, length in zip(matrix[:3], source.shape, strict=True):
            place = sum(
                (w * cell for w, cell in zip(weights[:3], cells, strict=True) if w), weights[3]
            )
            inside = inside & (np.abs(place - (length - 1) / 2) <= length / 2)
            flat = flat * length + np.clip(np.floor(place + 0.5), 0, length - 1).astype(np.intp)
        return np.asarray(values.ravel()[flat] * inside)

    def lines_up_with(self, other: "VolumeSpace") -> bool:
        matrix = self._matrix_to(other)
        has_unit_steps = (np.abs(matrix[:3, :3]).sum(axis=0) == 1).all()
        return bool(has_unit_steps) and np.array_equal(matrix, np.rint(matrix))

    def _matrix_to(self, other: "VolumeSpace") -> Array:
        """From voxels here to voxels there. Headers hold float32, so a near match is made exact."""
        matrix = np.linalg.solve(other.affine, self.affine)
        drift = np.abs(matrix - np.rint(matrix))[:3] @ [*self.shape, 1]
        return np.rint(matrix) if drift.max() < 0.02 else matrix

    def canonical(self) -> Space:
        turn = orientations.io_orientation(self.affine)
        shape = tuple(self.shape[axis] for axis in np.argsort(turn[:, 0]))
        return VolumeSpace(
            shape, self.affine @ orientations.inv_ornt_aff(turn, self.shape), self.header
        )

    def regrid(self, affine: ArrayLike | None, shape: tuple[int, ...] | None) -> Space:
        from nilearn.image import resample_img

        grid = resample_img(self.image(np.ones(self.shape, np.uint8)), affine, shape, "nearest")
        return VolumeSpace(grid.shape, grid.affine, self.header)

    def interpolate(self, block: Array, source: "VolumeSpace") -> Array:
        from scipy.linalg import inv  # as nilearn does: its rounding decides on the outer voxels

        matrix = inv(source.affine) @ self.affine
        steps, finite = matrix.diagonal()[:3], np.isfinite(block).all()
        if finite and np.array_equal(matrix[:3, :3], np.diag(steps)):
            if source.shape == self.shape and np.allclose(source.affine, self.affine):
                return block
            return separable.resample(block, steps, matrix[:3, 3], self.shape)
        from nilearn.image import resample_img

        if not finite:
            warn("the images hold NaN or infinity, which makes resampling them slow and inexact.")
        image = source.image(block.astype(np.float32))
        resampled = resample_img(image, self.affine, self.shape, clip=False)
        return separable.without_overshoot(np.array(resampled.dataobj), block)

    def smooth(self, block: Array, fwhm: Fwhm, box: separable.Box) -> Array:
        if isinstance(fwhm, str):
            from nilearn.image import smooth_img

            return np.asarray(smooth_img(self.image(block.astype(np.float32)), fwhm).dataobj)
        widths = np.nan_to_num(np.array(fwhm, float))
        return separable.smooth(
            block, widths / np.sqrt(8 * np.log(2)) / voxel_sizes(self.affine), box
        )

    def brain(self, mean: Array, candidates: Array) -> Array:
        from .brain import brain_in  # scipy.ndimage is slow to import

        return brain_in(mean, candidates)

    def masker(self, mask: Array, settings: Mapping[str, Any]) -> Masker:
        from nilearn.maskers import NiftiMasker

        settings = {**settings, "target_affine": None, "target_shape": None}
        settings["clean_args"] = dict(settings["clean_args"] or {})
        settings["runs"] = settings["clean_args"].pop("runs", None)
        return NiftiMasker(self.image(mask.astype(np.uint8)), reports=False, **settings).fit()

    def image(self, values: Array) -> Image:
        kind = nibabel.Nifti1Image if max(values.shape) < 2**15 else nibabel.Nifti2Image
        image = kind(values, self.affine, dtype=values.dtype)
        headers.inherit(image.header, self.affine, self.header)
        return image

    def as_volume(self, values: Array) -> tuple[Array, Array]:
        return values, self.affine

    def label_image(self, labels: Array, lut: pd.DataFrame) -> Image:
        image = self.image(labels.astype(np.int16 if np.abs(labels).max() < 2**15 else np.int32))
        image.header.set_intent("label")
        return image

    def label_files(self, name: str, labels: Array, lut: pd.DataFrame) -> dict[str, bytes]:
        image = self.label_image(labels, lut)
        table = nibabel.nifti1.Nifti1Extension(_CARET, legends.to_caret_xml(lut))
        image.header.extensions.append(table)
        return _packed(name, image, partial(gzip.compress, compresslevel=6))

    def map_files(self, name: str, values: Array) -> dict[str, bytes]:
        return _packed(name, self.image(values.astype(np.float32)), igzip.compress)


def _packed(name: str, image: Image, compress: Callable[..., bytes]) -> dict[str, bytes]:
    content = image.to_bytes()
    return {name: compress(content, mtime=0) if name[-1] in "zZ" else content}
