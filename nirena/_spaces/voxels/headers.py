"""What a written NIfTI inherits from its input, so that every program puts both in one place."""

import nibabel
import numpy as np
from nibabel.freesurfer.mghformat import MGHHeader
from nibabel.spatialimages import SpatialHeader

from ..._kernels.compiling import Array
from ..base import Alignment

_ALIGNED = 2  # NIfTI's sform or qform code for "aligned to another image"
_ALIGNMENTS: dict[int, Alignment] = {1: "scanner", 3: "template", 4: "MNI", 5: "template"}
_POSITION_FIELDS = (
    "sform_code",
    "srow_x",
    "srow_y",
    "srow_z",
    "qform_code",
    "quatern_b",
    "quatern_c",
    "quatern_d",
    "qoffset_x",
    "qoffset_y",
    "qoffset_z",
)

# NIfTI's field xyzt_units is the sum of a code for length and a code for time.
_LENGTH_BITS = 0b000111
_TIME_BITS = 0b111000
_UNKNOWN_UNIT = 0
_METRES = 1
_MICROMETRES = 3
_SECONDS = 8
_MILLISECONDS = 16
_MICROSECONDS = 24
_LAST_LENGTH_CODE = 3
_LAST_TIME_CODE = 48

_IN_MILLIMETRES = {_METRES: 1000, _MICROMETRES: 0.001}
_IN_SECONDS = {_SECONDS: 1, _MILLISECONDS: 1e-3, _MICROSECONDS: 1e-6}
_LONGEST_T_R = 50  # seconds; a larger step without a unit is in milliseconds


def inherit(new: nibabel.Nifti1Header, affine: Array, old: SpatialHeader | None) -> None:
    """Give ``new``, in place, the units, time step and position of ``old``.

    nibabel reads the sform, and ITK often the qform: both are kept as they were.
    """
    time_step, time_unit = _time_step(old)
    new["pixdim"][4] = time_step

    if not isinstance(old, nibabel.Nifti1Header):
        new.set_sform(affine, _ALIGNED)
        new.set_qform(affine, _ALIGNED)
        new.set_xyzt_units("mm", time_unit)
        return

    new["xyzt_units"] = time_unit | _length_unit(old)
    old_affine = old.get_best_affine()
    if np.allclose(old_affine, affine):
        for field in _POSITION_FIELDS:
            new[field] = old[field]
        new["pixdim"][:4] = old["pixdim"][:4]
        return

    sform_code = int(old["sform_code"])
    qform_code = int(old["qform_code"])
    new.set_sform(affine, sform_code or qform_code or _ALIGNED)
    if qform_code:  # on a new grid, it makes the same move as the sform
        old_qform = old.get_qform()
        new_to_old_voxels = np.linalg.solve(old_affine, affine)
        new.set_qform(old_qform @ new_to_old_voxels, qform_code)


def millimetres_per_unit(header: SpatialHeader | None) -> float:
    """The length of one unit of the affine, in millimetres."""
    return _IN_MILLIMETRES.get(_length_unit(header), 1)


def stated_alignment(header: SpatialHeader | None) -> Alignment:
    """From the code of the matrix that nibabel uses."""
    if not isinstance(header, nibabel.Nifti1Header):
        return "unknown"
    return _ALIGNMENTS.get(int(header["sform_code"] or header["qform_code"]), "unknown")


def stated_t_r(header: SpatialHeader) -> float | None:
    """The repetition time in seconds. None for 0, or for a 1 that is only a program's default."""
    step, unit = _time_step(header)
    if unit == _UNKNOWN_UNIT:
        if step in (0, 1):
            return None
        return step / 1000 if step > _LONGEST_T_R else step

    seconds = step * _IN_SECONDS.get(unit, 0)
    if seconds == 1 and isinstance(header, MGHHeader):
        return None
    return seconds or None


def _length_unit(header: SpatialHeader | None) -> int:
    """NIfTI's code for the unit of the affine."""
    if not isinstance(header, nibabel.Nifti1Header):
        return _UNKNOWN_UNIT
    unit = int(header["xyzt_units"]) & _LENGTH_BITS
    return unit if unit <= _LAST_LENGTH_CODE else _UNKNOWN_UNIT


def _time_step(header: SpatialHeader | None) -> tuple[float, int]:
    """The step between volumes, and NIfTI's code for its unit."""
    if isinstance(header, nibabel.Nifti1Header):
        step = abs(float(header["pixdim"][4]))
        unit = int(header["xyzt_units"]) & _TIME_BITS
        if unit > _LAST_TIME_CODE:
            unit = _UNKNOWN_UNIT
        return step, unit

    zooms: tuple[float, ...] = header.get_zooms() if header is not None else ()
    step = abs(float(zooms[3])) if len(zooms) > 3 else 1.0
    unit = _MILLISECONDS if isinstance(header, MGHHeader) else _UNKNOWN_UNIT
    return step, unit
