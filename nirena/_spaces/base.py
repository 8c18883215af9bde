"""The contract that every space keeps; ``tests/spaces`` holds each one to it.

A space is a set of *sites* (voxels, vertices, grayordinates), and alone knows their geometry.

- Values on a space are an array whose leading axes have its ``shape``; volumes come last.
- A mask is a boolean array of that shape. Its features are its true sites in C order, which is
  the column order of nilearn's maskers.
- ``image`` and ``open`` undo each other, and so do ``label_files`` and ``open``.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Hashable, Mapping
from contextlib import closing
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._arguments.types import Fwhm, Image, ImageSpec, Masker
from .._core.graph import Graph
from .._kernels.compiling import Array
from .image_blocks import Blocks as Blocks
from .vertices.meshes import Mesh, Meshes
from .voxels.separable import Box

Legend = dict[int, tuple[str, str | None]]  # label: (name, "#rrggbb")
Timing = tuple[float, float, str]  # a CIFTI series' start, step and unit
Alignment = Literal["MNI", "template", "scanner", "unknown"]

_FACES_AND_EDGES = 18  # the neighbourhood of a voxel
_ROUNDING_MARGIN = 1.001


class Space(ABC):
    """Where the values of an image lie."""

    kind: ClassVar[str]
    label_suffixes: ClassVar[tuple[str, ...]]
    map_suffixes: ClassVar[tuple[str, ...]]
    shape: tuple[int, ...]
    key: Hashable  # equal for spaces whose sites are the same, in the same order
    mesh: Meshes | None = None
    timing: Timing | None = None  # what signals_file needs to know of a run

    @staticmethod
    @abstractmethod
    def open(items: deque[ImageSpec], mesh: Meshes | None) -> "Source | None":
        """Take one image off the front of ``items``, if it is of this kind."""

    @abstractmethod
    def graph(self, mask: Array, neighborhood: int) -> Graph:
        """The graph of those features of the mask that touch."""

    @abstractmethod
    def coordinates(self, mask: Array) -> Array:
        """The positions of the features, (n_features, 3), in millimetres; NaN where unknown."""

    @abstractmethod
    def nearest(self, values: Array, source: Self) -> Array:
        """One map on ``source``, a space of this kind, resampled to this one by nearest site.

        It is 0 where ``source`` does not reach.
        """

    @abstractmethod
    def image(self, values: Array) -> Image:
        """One map, or a series of them, as an image."""

    @abstractmethod
    def label_image(self, labels: Array, lut: pd.DataFrame) -> Image:
        """Integer labels as an image that carries their table, where the type can."""

    @abstractmethod
    def label_files(self, name: str, labels: Array, lut: pd.DataFrame) -> dict[str, bytes]:
        """The contents, by file name, of what saving labels under ``name`` writes."""

    @abstractmethod
    def map_files(self, name: str, values: Array) -> dict[str, bytes]:
        """The contents, by file name, of what saving one or several maps under ``name`` writes."""

    def mesh_files(self, name: str) -> dict[str, bytes]:
        """The meshes that must be saved beside ``name`` for it to be opened again."""
        return {}

    def as_volume(self, values: Array) -> tuple[Array, Array] | None:
        """The voxels of one map on their grid, with its affine; None if there are none."""
        return None

    def as_hemispheres(self, values: Array) -> dict[str, tuple[Mesh, Array]]:
        """The vertices of one map on their meshes, by side, as far as the meshes are known."""
        return {}

    def structures(self) -> Array:
        """For each site, the number of its hemisphere or other structure."""
        return np.zeros(self.shape, int)

    @abstractmethod
    def sides(self, mask: Array) -> Array:
        """For each feature, -1 on the left and 1 on the right. Voxels at x = 0 have 0."""

    @abstractmethod
    def folded(self, mask: Array, sides: Array) -> Array:
        """Positions (n_features, n_axes) in which a feature lies next to its mirror image."""

    def is_tilted(self) -> bool:
        """Whether it is a grid whose axes are not the world's."""
        return False

    def alignment(self) -> Alignment:
        """What its geometry and header say of it. Meshes always know their side."""
        return "template"

    def x_span(self) -> tuple[float, float] | None:
        """How far it reaches to the left and right, in millimetres, if only x tells the sides."""
        return None

    def covering(self, other: Self, mask: Array) -> "Space":
        """A space for all of this one, and for the ``mask`` on another of its kind."""
        return self

    def lines_up_with(self, other: Self) -> bool:
        """Whether the sites of both spaces coincide where they overlap, so resampling is exact."""
        return True

    def on_mesh(self, mask: Array) -> Array:
        """For each feature, whether it is a vertex, so that its distances follow the cortex."""
        return np.zeros(np.count_nonzero(mask), bool)

    def contacts(self, mask: Array) -> Graph:
        """The graph of features that touch in a picture. If a mesh is missing, it is a chain."""
        try:
            return self.graph(mask, _FACES_AND_EDGES)
        except ValueError:
            n_features = np.count_nonzero(mask)
            return Graph.of_lattice(np.ones(n_features, bool))

    def signals_file(
        self, signals: Array, labels: Array, lut: pd.DataFrame, timing: Timing | None
    ) -> bytes:
        """The content of a CIFTI ptseries file, for ``signals`` of (n_volumes, n_parcels)."""
        raise ValueError(f"a ptseries needs CIFTI parcels, not a {self.kind}. Write a .tsv.")

    def masker(self, mask: Array, settings: Mapping[str, Any]) -> Masker | None:
        """A fitted nilearn masker, if nilearn has one for this kind."""
        return None

    def smooth(self, block: Array, fwhm: Fwhm, box: Box) -> Array:
        """A block of (*shape, n_volumes), smoothed. Only the sites in ``box`` need be right."""
        raise ValueError(
            f"smoothing_fwhm is not available for {self.kind} data. "
            "Smooth the files first, for instance with wb_command -cifti-smoothing."
        )

    def regrid(self, affine: ArrayLike | None, shape: tuple[int, ...] | None) -> "Space":
        """The space that nilearn's ``target_affine`` and ``target_shape`` ask for."""
        raise ValueError(f"target_affine is for volumes, not {self.kind} data. Leave it out.")

    def interpolate(self, block: Array, source: Self) -> Array:
        """A block of volumes on ``source``, interpolated to this space, which ``regrid`` made."""
        raise NotImplementedError

    def linear(self, values: Array, source: Self) -> Array:
        """One map on a ``source`` that does not line up with this space, interpolated to it."""
        raise NotImplementedError

    def canonical(self) -> "Space":
        """The same sites, in an order that does not depend on how the file was stored."""
        return self

    def without_air(self, mean: Array, candidates: Array) -> Array:
        """The mask ``candidates`` without the dark air that surrounds raw scanner data."""
        return candidates

    def voxels(self, coordinates: Array) -> Array:
        """The voxel indices, (n_points, 3), of coordinates in millimetres."""
        raise ValueError(f"an FSL atlas needs a volume, not {self.kind} data. Leave it out.")

    @property
    def size(self) -> int:
        return prod(self.shape)

    def resampled(self, values: Array, source: "Space", name: str) -> Array:
        """One map on any space, resampled as by ``nearest``. Errors name the image ``name``."""
        if source.key == self.key:
            return values
        if source.kind != self.kind:
            raise ValueError(
                f"{name} mixes {source.kind} and {self.kind} data. "
                "Images, mask, atlas and parcels must all be of one kind."
            )
        try:
            assert isinstance(source, type(self))
            return self.nearest(values, source)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from error

    def nearest_sites(self, source: "Space", name: str) -> Array:
        """For each site here, flat, the index of the nearest site of ``source``, or -1."""
        # Count from 1, since resampling gives 0 where the source does not reach.
        site_numbers = np.arange(1, source.size + 1, dtype=np.int32).reshape(source.shape)
        return self.resampled(site_numbers, source, name).ravel() - 1


@dataclass(frozen=True, eq=False)
class Source:
    """An image that is open but not yet read."""

    name: str
    space: Space
    n_volumes: int
    read: Callable[[], Blocks]  # from the start, each time
    files: tuple[Path, ...] = ()
    has_time_axis: bool = True
    legends: tuple[Legend, ...] = ()  # the label table of each file
    t_r: float | None = None  # in seconds, if the header has one
    rounded_zero: float = 0  # what was stored for 0, if the file's scaled integers cannot hold it

    def first_map(self) -> Array:
        """The first volume, of the space's shape, with 0 for NaN."""
        with closing(self.read()) as blocks:
            values = next(blocks)[..., 0]
        return self.zeroed(values)

    def zeroed(self, values: Array) -> Array:
        """A map with 0 for NaN, for infinity, and for what stands for 0."""
        if values.dtype.kind != "f":
            return values
        has_value = np.isfinite(values) & ~self.is_zero(values)
        return np.where(has_value, values, 0)

    def is_zero(self, values: Array) -> Array:
        """For each value, whether it is 0 as nearly as the file can store that."""
        if not self.rounded_zero:
            return np.asarray(values == 0)
        return np.asarray(np.abs(values) <= _ROUNDING_MARGIN * abs(self.rounded_zero))
