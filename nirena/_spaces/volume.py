"""Voxels on a grid: whatever nibabel reads in, NIfTI out."""

import gzip
from collections import deque
from functools import partial
from typing import Any

import nibabel
import numpy as np
import pandas as pd
from nibabel import orientations
from nibabel.affines import apply_affine
from nibabel.spatialimages import SpatialImage
from nilearn.image import resample_img, smooth_img
from nilearn.maskers import NiftiMasker
from nilearn.masking import compute_epi_mask
from scipy import ndimage

from .._core.graph import Graph
from .._core.kernels import Array
from . import files, legends
from .base import Source, Space

_CARET = 30
_ALIGNED = 2


class VolumeSpace(Space):
    kind = "volume"
    label_suffixes = (".nii.gz", ".nii")

    def __init__(self, shape: tuple[int, ...], affine: Array, header: Any = None) -> None:
        self.shape = tuple(map(int, shape))
        self.affine = np.array(affine, float)
        self.key = self.shape, self.affine.tobytes()
        self._header = header

    @staticmethod
    def open(items: deque[Any], mesh: Any) -> Source | None:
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
            legend=legends.from_caret_xml(tables[0].content) if tables else {},
        )

    def graph(self, mask: Array, neighborhood: int) -> Graph:
        return Graph.of_lattice(mask, neighborhood)

    def coordinates(self, mask: Array) -> Array:
        return apply_affine(self.affine, np.argwhere(mask))

    def voxels(self, coordinates: Array) -> Array:
        return np.rint(apply_affine(np.linalg.inv(self.affine), coordinates)).astype(int)

    def nearest(self, values: Array, source: "VolumeSpace") -> Array:
        matrix = np.linalg.solve(source.affine, self.affine)
        # Headers hold float32: unrounded, a flip would push the outer voxels off the grid.
        if np.allclose(matrix, np.rint(matrix), rtol=0, atol=1e-3):
            matrix = np.rint(matrix)
        return ndimage.affine_transform(values, matrix, output_shape=self.shape, order=0)

    def canonical(self) -> Space:
        turn = orientations.io_orientation(self.affine)
        shape = tuple(self.shape[axis] for axis in np.argsort(turn[:, 0]))
        return VolumeSpace(shape, self.affine @ orientations.inv_ornt_aff(turn, self.shape))

    def regrid(self, affine: Any, shape: Any) -> Space:
        grid = resample_img(self.image(np.ones(self.shape, np.uint8)), affine, shape, "nearest")
        return VolumeSpace(grid.shape, grid.affine, self._header)

    def interpolate(self, block: Array, source: "VolumeSpace") -> Array:
        image = source.image(block.astype(np.float32))
        return np.asarray(resample_img(image, self.affine, self.shape).dataobj)

    def smooth(self, block: Array, fwhm: Any) -> Array:
        return np.asarray(smooth_img(self.image(block.astype(np.float32)), fwhm).dataobj)

    def brain(self, mean: Array, candidates: Array) -> Array:
        lowest, dark, bright = np.percentile(mean[candidates], [1, 20, 95])
        if lowest < 0 or dark > 0.2 * bright:
            return candidates
        # Opening would erase a slab of a few slices.
        found = compute_epi_mask(self.image(mean), opening=2 if min(self.shape) > 12 else 0)
        brain = candidates & (np.asarray(found.dataobj) > 0)
        return brain if brain.any() else candidates

    def masker(self, mask: Array, settings: dict[str, Any]) -> Any:
        settings = {**settings, "target_affine": None, "target_shape": None}
        settings["clean_args"] = dict(settings["clean_args"] or {})
        settings["runs"] = settings["clean_args"].pop("runs", None)
        return NiftiMasker(self.image(mask.astype(np.uint8)), reports=False, **settings).fit()

    def image(self, values: Array) -> Any:
        kind = nibabel.Nifti1Image if max(values.shape) < 2**15 else nibabel.Nifti2Image
        image = kind(values, self.affine, dtype=values.dtype)
        sform, qform, unit, t_r = _provenance(self._header)
        image.header.set_sform(self.affine, sform or qform or _ALIGNED)
        image.header.set_qform(self.affine, qform or sform or _ALIGNED)
        image.header.set_xyzt_units("mm", unit)
        image.header["pixdim"][4] = t_r
        return image

    def viewpoint(self, values: Array, options: dict[str, Any]) -> dict[str, Any]:
        """Through a map's peak, or just beside the middle of labels, which is a fissure."""
        flat = [axis for axis in range(3) if self.canonical().shape[axis] == 1]
        mode = options.get("display_mode", "xyz"[flat[0]] if flat else "ortho")
        if values.dtype.kind == "f" or not values.any():
            peak = ndimage.uniform_filter(np.abs(values), 3).argmax()
            point = apply_affine(self.affine, np.unravel_index(peak, self.shape))
        else:
            x, y, z = self.coordinates(values != 0).T
            point = np.array([np.percentile(x, 60), np.median(y), np.median(z)])
        cuts = dict(zip("xyz", point, strict=True))
        chosen = [cuts.get(axis) for axis in sorted(mode.replace("ortho", "xyz"))]
        return {"display_mode": mode, "cut_coords": None if None in chosen else chosen, **options}

    def show(self, values: Array, axes: Any, style: dict[str, Any], **options: Any) -> list[Any]:
        from nilearn.plotting import plot_img  # slow to import

        plain = {"draw_cross": False, "black_bg": False, "colorbar": False, "threshold": 1e-30}
        options = plain | style | self.viewpoint(values, options)
        image = self.image(values.astype(np.float32))
        display = plot_img(image, axes=axes, resampling_interpolation="nearest", **options)
        drawn = (cut.ax.images[-1] for cut in display.axes.values() if cut.ax.images)
        return [image for image in drawn if image.get_clim() == (style["vmin"], style["vmax"])]

    def label_image(self, labels: Array, lut: pd.DataFrame) -> Any:
        image = self.image(labels.astype(np.int16 if np.abs(labels).max() < 2**15 else np.int32))
        image.header.set_intent("label")
        return image

    def label_files(self, name: str, labels: Array, lut: pd.DataFrame) -> dict[str, bytes]:
        image = self.label_image(labels, lut)
        table = nibabel.nifti1.Nifti1Extension(_CARET, legends.to_caret_xml(lut))
        image.header.extensions.append(table)
        content = image.to_bytes()
        return {name: gzip.compress(content, 6, mtime=0) if name[-1] in "zZ" else content}


def _provenance(header: Any) -> tuple[int, int, int, float]:
    """The sform code, qform code, unit of time and repetition time that outputs inherit."""
    if isinstance(header, nibabel.Nifti1Header):
        unit = int(header["xyzt_units"]) & 0x38
        codes = int(header["sform_code"]), int(header["qform_code"])
        return *codes, unit if unit <= 48 else 0, abs(float(header["pixdim"][4]))
    zooms: Any = header.get_zooms() if header is not None else ()
    milliseconds = isinstance(header, nibabel.freesurfer.mghformat.MGHHeader)
    return 0, 0, 16 if milliseconds else 0, abs(float(zooms[3])) if len(zooms) > 3 else 1.0
