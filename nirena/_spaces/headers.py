"""What a written NIfTI inherits from its input, so that every program puts both in one place."""

import nibabel
import numpy as np
from nibabel.freesurfer.mghformat import MGHHeader
from nibabel.spatialimages import SpatialHeader

from .._core.kernels import Array

_ALIGNED = 2
_SECONDS, _MILLISECONDS, _MICROSECONDS = 8, 16, 24
_PLACE = (
    *("sform_code", "srow_x", "srow_y", "srow_z", "qform_code"),
    *("quatern_b", "quatern_c", "quatern_d", "qoffset_x", "qoffset_y", "qoffset_z"),
)


def inherit(new: nibabel.Nifti1Header, affine: Array, old: SpatialHeader | None) -> None:
    """nibabel reads the sform, and ITK often the qform: both are kept as they were."""
    step, unit = _time_step(old)
    new["pixdim"][4] = step
    if not isinstance(old, nibabel.Nifti1Header):
        new.set_sform(affine, _ALIGNED)
        new.set_qform(affine, _ALIGNED)
        new.set_xyzt_units("mm", unit)
        return
    new["xyzt_units"] = unit | (length if (length := int(old["xyzt_units"]) & 7) < 4 else 0)
    if np.allclose(old.get_best_affine(), affine):
        for name in _PLACE:
            new[name] = old[name]
        new["pixdim"][:4] = old["pixdim"][:4]
        return
    new.set_sform(affine, int(old["sform_code"]) or int(old["qform_code"]) or _ALIGNED)
    if code := int(old["qform_code"]):  # on a new grid, it makes the same move as the sform
        new.set_qform(old.get_qform() @ np.linalg.solve(old.get_best_affine(), affine), code)


def millimetres(header: SpatialHeader | None) -> float:
    """In one unit of the affine."""
    unit = int(header["xyzt_units"]) & 7 if isinstance(header, nibabel.Nifti1Header) else 0
    return {1: 1000, 3: 0.001}.get(unit, 1)


def stated_t_r(header: SpatialHeader) -> float | None:
    """In seconds. None where a header has only the 1 that programs write for want of better."""
    step, unit = _time_step(header)
    if not unit:
        return None if step in (0, 1) else step / 1000 if step > 50 else step
    seconds = step * {_SECONDS: 1, _MILLISECONDS: 1e-3, _MICROSECONDS: 1e-6}.get(unit, 0)
    return None if seconds == 1 and isinstance(header, MGHHeader) else seconds or None


def _time_step(header: SpatialHeader | None) -> tuple[float, int]:
    """With NIfTI's code for its unit."""
    if isinstance(header, nibabel.Nifti1Header):
        unit = int(header["xyzt_units"]) & 0x38
        return abs(float(header["pixdim"][4])), unit if unit <= 48 else 0
    zooms: tuple[float, ...] = header.get_zooms() if header is not None else ()
    step = abs(float(zooms[3])) if len(zooms) > 3 else 1.0
    return step, _MILLISECONDS if isinstance(header, MGHHeader) else 0
