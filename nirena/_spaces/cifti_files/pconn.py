"""A CIFTI pconn: a matrix between the parcels of a ptseries."""

from pathlib import Path
from xml.etree import ElementTree as ET

import nibabel
import numpy as np

from ..._kernels.compiling import Array


def pconn_like(ptseries: Path, matrix: Array) -> bytes:
    """Its XML is taken over, which is far quicker than listing the parcels' vertices again."""
    with ptseries.open("rb") as file:
        (extension,) = nibabel.Nifti2Header.from_fileobj(file, check=False).extensions
    root = ET.fromstring(extension.content.rstrip(b"\0"))
    axes = root.findall("Matrix")[0]
    series, parcels = axes.findall("MatrixIndicesMap")
    axes.remove(series)
    parcels.set("AppliesToMatrixDimension", "0,1")

    image = nibabel.Nifti2Image(matrix.astype(np.float32)[None, None, None, None], affine=None)
    image.header.set_intent("ConnParcels", name="ConnParcels")
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("cifti", ET.tostring(root)))
    return bytes(image.to_bytes())
