"""The contract that every space keeps; ``tests/test_spaces.py`` holds each one to it.

A space is a set of *sites* (voxels, vertices, grayordinates), and alone knows their geometry.

- Values on a space are an array whose leading axes have its ``shape``; volumes come last.
- A mask is a boolean array of that shape. Its features are its true sites in C order, which is
  the column order of nilearn's maskers.
- ``image`` and ``open`` undo each other, and so do ``label_files`` and ``open``.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from math import prod
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._core.graph import Graph
from .._core.kernels import Array

Legend = dict[int, tuple[str, str | None]]  # label: (name, "#rrggbb")


class Space(ABC):
    kind: ClassVar[str]
    label_suffixes: ClassVar[tuple[str, ...]]
    shape: tuple[int, ...]
    key: Hashable  # equal for spaces whose sites are the same, in the same order
    mesh: Any = None
    timing: Hashable = None  # what signals_file needs to know of a run

    @staticmethod
    @abstractmethod
    def open(items: deque[Any], mesh: Any) -> "Source | None":
        """Take one image off the front of ``items``, if it is of this kind."""

    @abstractmethod
    def graph(self, mask: Array, neighborhood: int) -> Graph:
        """Which features of the mask touch."""

    @abstractmethod
    def coordinates(self, mask: Array) -> Array:
        """(features, 3) in millimetres; NaN where unknown."""

    @abstractmethod
    def nearest(self, values: Array, source: Any) -> Array:
        """One map on ``source``, a space of this kind, brought here; 0 where it does not reach."""

    @abstractmethod
    def image(self, values: Array) -> Any:
        """One map, or a series of them, as an image."""

    @abstractmethod
    def label_image(self, labels: Array, lut: pd.DataFrame) -> Any:
        """Integer labels as an image that carries their table, where the type can."""

    @abstractmethod
    def label_files(self, name: str, labels: Array, lut: pd.DataFrame) -> dict[str, bytes]:
        """The contents, by file name, of what saving labels under ``name`` writes."""

    @abstractmethod
    def show(self, values: Array, axes: Any, style: dict[str, Any], **options: Any) -> list[Any]:
        """Draw one map's non-zero values with ``cmap``, ``vmin`` and ``vmax`` from ``style``.

        Returns a matplotlib image for each view, whose array holds those values unblended.
        """

    def viewpoint(self, values: Array, options: dict[str, Any]) -> dict[str, Any]:
        """``options`` for ``show``, completed with a good place from which to see these values."""
        return options

    def contacts(self, mask: Array) -> Graph:
        """Which features are seen to touch in a picture. Needs no mesh, but knows less without."""
        try:
            return self.graph(mask, 18)
        except ValueError:
            return Graph.of_lattice(np.ones(np.count_nonzero(mask), bool))

    def signals_file(self, signals: Array, labels: Array, lut: pd.DataFrame, timing: Any) -> bytes:
        raise ValueError(f"a ptseries needs CIFTI parcels, not a {self.kind}. Write a .tsv.")

    def masker(self, mask: Array, settings: dict[str, Any]) -> Any:
        """A fitted nilearn masker, if nilearn has one for this kind."""
        return None

    def smooth(self, block: Array, fwhm: Any) -> Array:
        raise ValueError(
            f"smoothing_fwhm is not available for {self.kind} data. "
            "Smooth the files first, for instance with wb_command -cifti-smoothing."
        )

    def regrid(self, affine: Any, shape: Any) -> "Space":
        raise ValueError(f"target_affine is for volumes, not {self.kind} data. Leave it out.")

    def interpolate(self, block: Array, source: Any) -> Array:
        """Only spaces that ``regrid`` made are asked to."""
        raise NotImplementedError

    def canonical(self) -> "Space":
        """The same sites, in an order that does not depend on how the file was stored."""
        return self

    def brain(self, mean: Array, candidates: Array) -> Array:
        """Those of the candidates that are not the dark air around raw scanner data."""
        return candidates

    def voxels(self, coordinates: Array) -> Array:
        raise ValueError(f"an FSL atlas needs a volume, not {self.kind} data. Leave it out.")

    @property
    def size(self) -> int:
        return prod(self.shape)

    def take(self, values: Array, source: "Space", name: str) -> Array:
        """``nearest``, for any source; ``name`` is the image to blame."""
        if source.key == self.key:
            return values
        if source.kind != self.kind:
            raise ValueError(
                f"{name} mixes {source.kind} and {self.kind} data. "
                "Images, mask, atlas and parcels must all be of one kind."
            )
        try:
            return self.nearest(values, source)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from error

    def locate(self, source: "Space", name: str) -> Array:
        """For each site here, flat, the index of the nearest site of ``source``, or -1."""
        index = np.arange(1, source.size + 1, dtype=np.int32).reshape(source.shape)
        return self.take(index, source, name).ravel() - 1


@dataclass(eq=False)
class Source:
    """An image that is open but not yet read."""

    name: str
    space: Space
    n_volumes: int
    read: Callable[[], Iterator[Array]]  # blocks (*space.shape, some volumes), not to be written to
    files: tuple[Path, ...] = ()
    has_time_axis: bool = True
    legend: Legend = field(default_factory=dict)
    _peeked: Iterator[Array] | None = None

    def blocks(self) -> Iterator[Array]:
        peeked, self._peeked = self._peeked, None
        return peeked or self.read()

    def peek(self, n_volumes: int) -> list[Array]:
        """The first volumes. The next ``blocks`` carries on from there, and so reads them once."""
        rest, head, wanted = self.blocks(), list[Array](), []
        while n_volumes > 0 and (block := next(rest, None)) is not None:
            head.append(block)
            wanted.append(block[..., :n_volumes])
            n_volumes -= block.shape[-1]
        self._peeked = chain(iter(head), rest)
        return wanted

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_peeked": None}
