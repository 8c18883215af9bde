"""Voxels on a grid: whatever nibabel reads in, NIfTI out."""

import gzip
import io
from collections import deque
from collections.abc import Mapping
from functools import partial
from itertools import product
from math import prod
from typing import Any

import nibabel
import numpy as np
import pandas as pd
from isal import igzip
from nibabel import orientations
from nibabel.affines import apply_affine, from_matvec, voxel_sizes
from nibabel.spatialimages import SpatialHeader, SpatialImage
from numpy.typing import ArrayLike

from .._arguments.types import Fwhm, Image, ImageSpec, Masker
from .._arguments.warning_log import warn
from .._core.graph import Graph
from .._kernels.compiling import Array
from . import image_blocks, legends
from .base import Alignment, Legend, Source, Space
from .opening import load_image, name_of
from .vertices.meshes import Meshes
from .voxels import headers, separable

_CARET_EXTENSION = 30  # NIfTI's code for Workbench's label table
_INT16_LIMIT = 2**15
_MAX_ROUNDING_DRIFT = 0.02  # voxels, over the whole grid
_MAX_REGRID_VOXELS = 200_000_000  # a head at 0.35 mm, and 0.8 GB for each volume
_FWHM_PER_SIGMA = np.sqrt(8 * np.log(2))
# In millimetres, of the boxes in which FSL, SPM, TemplateFlow and nilearn have MNI's brain.
_MNI_CENTRE = 0, -18, 15
_MNI_LEEWAY = 1, 1, 8
_MNI_LEAST_WIDTH = 120


class VolumeSpace(Space):
    """A grid. What is written on it inherits from ``header``."""

    kind = "volume"
    label_suffixes = (".nii.gz", ".nii")
    map_suffixes = (".nii.gz", ".nii")

    def __init__(
        self, shape: tuple[int, ...], affine: Array, header: SpatialHeader | None = None
    ) -> None:
        self.shape = tuple(int(length) for length in shape)
        self.affine = np.array(affine, float)
        self.key = (self.shape, self.affine.tobytes())
        self.header = header

    @staticmethod
    def open(items: deque[ImageSpec], mesh: Meshes | None) -> Source | None:
        image = load_image(items[0])
        if not isinstance(image, SpatialImage):
            return None

        name = name_of(items[0])
        data = image_blocks.data_of(image, name)
        shape = _checked_shape(image, data, name)
        affine = _checked_affine(image, name)

        items.popleft()
        grid_shape = shape[:3]
        return Source(
            name=name,
            space=VolumeSpace(grid_shape, affine, image.header),
            n_volumes=max(shape[3:], default=1),
            read=partial(image_blocks.read_blocks, data, grid_shape, name),
            files=image_blocks.files_of(data, image),
            has_time_axis=len(shape) > 3,
            legends=_embedded_legends(image.header),
            t_r=headers.stated_t_r(image.header),
            rounded_zero=image_blocks.rounded_zero(data),
        )

    def graph(self, mask: Array, neighborhood: int) -> Graph:
        return Graph.of_lattice(mask, neighborhood)

    def coordinates(self, mask: Array) -> Array:
        points = apply_affine(self.affine, np.argwhere(mask))
        return points * headers.millimetres_per_unit(self.header)

    def sides(self, mask: Array) -> Array:
        return np.asarray(np.sign(self.coordinates(mask)[:, 0].round(3)), int)

    def folded(self, mask: Array, sides: Array) -> Array:
        points = self.coordinates(mask)
        points[:, 0] *= sides
        return points

    def is_tilted(self) -> bool:
        return np.count_nonzero(np.abs(self.affine[:3, :3]) > 1e-3) != 3

    def alignment(self) -> Alignment:
        """Many programs write a code that says nothing, so MNI is also known by its box."""
        if self.is_tilted():
            return "scanner"
        corners = apply_affine(self.affine, [(0, 0, 0), np.subtract(self.shape, 1)])
        offsets = np.abs(corners.mean(axis=0) - _MNI_CENTRE)
        leeway = np.add(_MNI_LEEWAY, voxel_sizes(self.affine).max() / 2)
        if (offsets <= leeway).all() and np.ptp(corners, axis=0).min() > _MNI_LEAST_WIDTH:
            return "MNI"
        return headers.stated_alignment(self.header)

    def x_span(self) -> tuple[float, float]:
        x = self._corners()[:, 0] * headers.millimetres_per_unit(self.header)
        return x.min(), x.max()

    def voxels(self, coordinates: Array) -> Array:
        points = coordinates / headers.millimetres_per_unit(self.header)
        voxels = apply_affine(np.linalg.inv(self.affine), points)
        return np.rint(voxels).astype(int)

    def nearest(self, values: Array, source: "VolumeSpace") -> Array:
        """A voxel of ``source`` reaches to its edge, half a step beyond its centre."""
        matrix = self._matrix_to(source)
        flat_index = np.zeros((1, 1, 1), np.intp)
        inside = np.ones((1, 1, 1), bool)

        for axis, length in enumerate(source.shape):
            position = _positions_along_axis(matrix[axis], self.shape)
            centre = (length - 1) / 2
            inside = inside & (np.abs(position - centre) <= length / 2)

            index = np.clip(np.floor(position + 0.5), 0, length - 1).astype(np.intp)
            flat_index = flat_index * length + index
        return np.asarray(values.ravel()[flat_index] * inside)

    def linear(self, values: Array, source: "VolumeSpace") -> Array:
        from scipy.ndimage import affine_transform  # slow to import

        matrix = self._matrix_to(source)
        resampled = affine_transform(values, matrix, 0, self.shape, order=1, mode="grid-constant")
        return np.asarray(resampled)

    def covering(self, other: "VolumeSpace", mask: Array) -> Space:
        """This grid, grown as far as is needed. If the other's is finer, that one is."""
        if abs(np.linalg.det(other.affine)) < 0.99 * abs(np.linalg.det(self.affine)):
            return other.covering(self, np.ones(self.shape, bool))
        voxels = apply_affine(other._matrix_to(self), np.argwhere(mask))
        reach = np.abs(other._matrix_to(self)[:3, :3]).sum(axis=1) / 2 - 0.5
        first = np.minimum(0, np.rint(voxels.min(axis=0) - reach)).astype(int)
        stop = np.maximum(self.shape, np.rint(voxels.max(axis=0) + reach) + 1).astype(int)
        if not first.any() and tuple(stop) == self.shape:
            return self
        affine = self.affine @ from_matvec(np.eye(3), first)
        return VolumeSpace(tuple((stop - first).tolist()), affine, self.header)

    def lines_up_with(self, other: "VolumeSpace") -> bool:
        matrix = self._matrix_to(other)
        steps = np.abs(matrix[:3, :3]).sum(axis=0)
        has_unit_steps = bool((steps == 1).all())
        return has_unit_steps and np.array_equal(matrix, np.rint(matrix))

    def canonical(self) -> Space:
        orientation = orientations.io_orientation(self.affine)
        axis_order = np.argsort(orientation[:, 0])
        shape = tuple(self.shape[axis] for axis in axis_order)
        affine = self.affine @ orientations.inv_ornt_aff(orientation, self.shape)
        return VolumeSpace(shape, affine, self.header)

    def regrid(self, affine: ArrayLike | None, shape: tuple[int, ...] | None) -> Space:
        from nilearn.image import resample_img

        self._check_target(np.asarray(affine, float), shape)
        field_of_view = self.image(np.ones(self.shape, np.uint8))
        grid = resample_img(field_of_view, affine, shape, "nearest")
        return VolumeSpace(grid.shape, grid.affine, self.header)

    def interpolate(self, block: Array, source: "VolumeSpace") -> Array:
        from scipy.linalg import inv  # as nilearn does: its rounding decides on the outer voxels

        matrix = inv(source.affine) @ self.affine
        steps = matrix.diagonal()[:3]
        offsets = matrix[:3, 3]

        if not np.isfinite(block).all():
            warn("the images hold NaN or infinity, which makes resampling them slow and inexact.")
            return self._interpolate_with_nilearn(block, source)

        has_parallel_axes = np.array_equal(matrix[:3, :3], np.diag(steps))
        if not has_parallel_axes:
            return self._interpolate_with_nilearn(block, source)
        if source.shape == self.shape and np.allclose(source.affine, self.affine):
            return block
        return separable.resample(block, steps, offsets, self.shape)

    def smooth(self, block: Array, fwhm: Fwhm, box: separable.Box) -> Array:
        if isinstance(fwhm, str):
            from nilearn.image import smooth_img

            smoothed = smooth_img(self.image(block.astype(np.float32)), fwhm)
            return np.asarray(smoothed.dataobj)

        widths = np.nan_to_num(np.array(fwhm, float))  # None, for an axis to leave, becomes 0
        sigmas = widths / _FWHM_PER_SIGMA / voxel_sizes(self.affine)
        return separable.smooth(block, sigmas, box)

    def without_air(self, mean: Array, candidates: Array) -> Array:
        from .voxels.brain import brain_in  # scipy.ndimage is slow to import

        return brain_in(mean, candidates)

    def masker(self, mask: Array, settings: Mapping[str, Any]) -> Masker:
        from nilearn.maskers import NiftiMasker

        clean_args = dict(settings["clean_args"] or {})
        runs = clean_args.pop("runs", None)
        settings = {
            **settings,
            "target_affine": None,
            "target_shape": None,
            "clean_args": clean_args,
            "runs": runs,
        }
        mask_img = self.image(mask.astype(np.uint8))
        return NiftiMasker(mask_img, reports=False, **settings).fit()

    def image(self, values: Array) -> Image:
        fits_nifti1 = max(values.shape) < _INT16_LIMIT
        image_class = nibabel.Nifti1Image if fits_nifti1 else nibabel.Nifti2Image
        image = image_class(values, self.affine, dtype=values.dtype)
        headers.inherit(image.header, self.affine, self.header)
        return image

    def as_volume(self, values: Array) -> tuple[Array, Array]:
        return values, self.affine

    def label_image(self, labels: Array, lut: pd.DataFrame) -> Image:
        dtype = np.int16 if np.abs(labels).max() < _INT16_LIMIT else np.int32
        image = self.image(labels.astype(dtype))
        image.header.set_intent("label")
        return image

    def label_files(self, name: str, labels: Array, lut: pd.DataFrame) -> dict[str, bytes]:
        image = self.label_image(labels, lut)
        table = nibabel.nifti1.Nifti1Extension(_CARET_EXTENSION, legends.to_caret_xml(lut))
        image.header.extensions.append(table)

        content = image.to_bytes()
        if _asks_for_gzip(name):
            content = gzip.compress(content, compresslevel=6, mtime=0)
        return {name: content}

    def map_files(self, name: str, values: Array) -> dict[str, bytes]:
        image = self.image(values.astype(np.float32, copy=False))
        if not _asks_for_gzip(name):
            return {name: image.to_bytes()}
        content = io.BytesIO()
        with igzip.IGzipFile(mode="wb", fileobj=content, mtime=0) as stream:
            image.to_stream(stream)  # a map at a time
        return {name: content.getvalue()}

    def _corners(self) -> Array:
        """The (8, 3) outer corners of the grid."""
        edges = [(-0.5, length - 0.5) for length in self.shape]
        return np.asarray(apply_affine(self.affine, list(product(*edges))))

    def _check_target(self, affine: Array, shape: tuple[int, ...] | None) -> None:
        """Refuse a grid that no memory holds, or that has but one voxel, before it is made."""
        steps = affine[:3, :3]
        lengths = np.ptp(np.linalg.solve(steps, self._corners().T), axis=1)  # in new voxels
        sizes = " x ".join(f"{size:g}" for size in np.linalg.norm(steps, axis=0))
        asked = f"target_affine (--target-affine) asks for voxels of {sizes} mm"
        if lengths.max() < 1:
            raise ValueError(f"{asked}, which is larger than the whole image. Pass smaller ones.")

        n_voxels = prod(map(float, lengths if shape is None else shape))
        if n_voxels > max(_MAX_REGRID_VOXELS, 2 * self.size):
            raise ValueError(
                f"{asked}, on a grid of {n_voxels:,.0f} of them, and the limit is "
                f"{_MAX_REGRID_VOXELS:,}. Pass larger voxels, such as 2, or a smaller target_shape."
            )

    def _matrix_to(self, other: "VolumeSpace") -> Array:
        """The (4, 4) matrix from voxels here to voxels of ``other``.

        Headers hold float32, so a near match is made exact.
        """
        matrix = np.linalg.solve(other.affine, self.affine)
        rounded = np.rint(matrix)
        far_corner = [*self.shape, 1]
        drift = np.abs(matrix - rounded)[:3] @ far_corner
        return rounded if drift.max() < _MAX_ROUNDING_DRIFT else matrix

    def _interpolate_with_nilearn(self, block: Array, source: "VolumeSpace") -> Array:
        from nilearn.image import resample_img

        image = source.image(block.astype(np.float32))
        resampled_image = resample_img(image, self.affine, self.shape, clip=False)
        resampled = np.array(resampled_image.dataobj)
        separable.clip_overshoot(resampled, block)
        return resampled


def _checked_shape(image: SpatialImage, data: image_blocks.Data, name: str) -> tuple[int, ...]:
    """The shape of the data, with at least three axes."""
    shape = tuple(int(length) for length in data.shape)
    while len(shape) < 3:
        shape = (*shape, 1)

    n_series_axes = sum(length > 1 for length in shape[3:])
    if n_series_axes > 1:
        raise ValueError(f"{name} has the shape {shape}. Split it into 3D or 4D images.")
    if isinstance(image, nibabel.MGHImage) and shape[0] > 1 and shape[1:3] == (1, 1):
        raise ValueError(f"{name} holds surface data. Pass its mesh with mesh= (--mesh).")
    return shape


def _checked_affine(image: SpatialImage, name: str) -> Array:
    affine = image.affine
    if affine is None:
        affine = image.header.get_best_affine()
    if not np.isfinite(affine).all() or np.linalg.det(affine) == 0:
        raise ValueError(f"{name} has a singular affine. Repair its sform or qform.")
    return affine


def _embedded_legends(header: SpatialHeader) -> tuple[Legend, ...]:
    """The first of Workbench's label tables in a header, if there is one."""
    for extension in getattr(header, "extensions", ()):
        if extension.get_code() == _CARET_EXTENSION:
            return (legends.from_caret_xml(extension.content),)
    return ()


def _positions_along_axis(matrix_row: Array, shape: tuple[int, ...]) -> Array:
    """One row of an affine matrix, applied to each voxel of a grid; it broadcasts to ``shape``."""
    position = matrix_row[3]
    for weight, indices in zip(matrix_row[:3], np.indices(shape, sparse=True), strict=True):
        if weight:  # leaving out zeros keeps the array small where the axes are parallel
            position = position + weight * indices
    return position


def _asks_for_gzip(name: str) -> bool:
    return name.lower().endswith("z")
