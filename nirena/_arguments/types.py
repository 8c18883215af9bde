"""Names for the loose inputs that users pass. Importing them imports no other package."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Literal, Protocol, TypeAlias, Union

if TYPE_CHECKING:
    from nibabel import Cifti2Image, GiftiImage
    from nibabel.spatialimages import SpatialImage
    from nilearn.maskers import NiftiMasker, SurfaceMasker
    from nilearn.surface import PolyMesh, SurfaceImage, SurfaceMesh
    from numpy.random import RandomState
    from numpy.typing import ArrayLike
    from pandas import DataFrame
    from scipy.sparse import sparray, spmatrix
    from sklearn.base import BaseEstimator

FilePath: TypeAlias = str | os.PathLike[str]

Image: TypeAlias = Union["SpatialImage", "Cifti2Image", "GiftiImage", "SurfaceImage"]
ImageSpec: TypeAlias = FilePath | Image
# A path may be a glob. Hemispheres come in (left, right) pairs, or by side.
Images: TypeAlias = ImageSpec | Iterable["Images"] | Mapping[str, ImageSpec]

Masker: TypeAlias = Union["NiftiMasker", "SurfaceMasker"]
MaskSpec: TypeAlias = Images | Masker
ArrayMask: TypeAlias = Union[MaskSpec, "ArrayLike"]
Connectivity: TypeAlias = Union["sparray", "spmatrix", "ArrayLike", Literal["chain"]]

OneMesh: TypeAlias = Union[FilePath, "SurfaceMesh", "GiftiImage"]
MeshSpec: TypeAlias = Union[OneMesh, Sequence[OneMesh | None], Mapping[str, OneMesh], "PolyMesh"]

Table: TypeAlias = Union[FilePath, "DataFrame", "ArrayLike"]
# A list is tables side by side for one run, and has an entry for each of several runs.
Confounds: TypeAlias = Table | Sequence["Confounds"] | None
SampleMask: TypeAlias = Union["ArrayLike", Sequence["SampleMask"], None]

Fwhm: TypeAlias = float | Sequence[float | None] | Literal["fast"] | None
Model: TypeAlias = Union[str, "BaseEstimator"]  # by name, or any estimator that fits the role
Seed: TypeAlias = Union[int, "RandomState", None]


class Splitter(Protocol):
    """What scikit-learn asks of a cross-validator."""

    def split(
        self, X: "ArrayLike", y: "ArrayLike", groups: "ArrayLike | None"
    ) -> Iterable[tuple["ArrayLike", "ArrayLike"]]: ...


Folding: TypeAlias = int | Splitter | Iterable[tuple["ArrayLike", "ArrayLike"]] | None
