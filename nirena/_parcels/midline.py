"""Keep parcels on one side of the brain, and pair them across the two."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._arguments.sentences import Steps
from .._arguments.settings import ClusteringOptions
from .._arguments.warning_log import warn
from .._core.graph import Graph
from .._core.grouping import Grouping
from .._core.mirroring import Mirror
from .._kernels.compiling import Array
from .._reading.anatomy import alignment_of, has_midline
from .._spaces import Space
from .clustering import Clustering


def cut_at_midline(
    space: Space, space_name: str | None, mask: Array, graph: Graph, how: str
) -> tuple[Graph, Array]:
    """The graph without the edges between the hemispheres, and -1 or 1 for each site."""
    if alignment_of(space, space_name) == "scanner":
        raise ValueError(
            f"hemispheres={how!r} needs a midline at x = 0, and these volumes seem to be in a "
            "scanner's or a subject's own space. Use runs in a template's space (--space). If "
            "they are in one, put its name in their file names, as in space-MNI152NLin6Asym."
        )
    sides = space.sides(mask)
    has_both = sides.min() < 0 < sides.max()
    if not has_midline(space, space_name):
        doubt = (
            f"hemispheres={how!r} cuts at x = 0, which is far from the middle of these volumes and "
            "so may not be their midline. Use hemispheres='joined' (--hemispheres joined), or runs "
            "in a template that is centred on x = 0, as MNI's are."
        )
        if not has_both:
            raise ValueError(doubt)
        warn(doubt)
    if not has_both:
        raise ValueError(
            f"hemispheres={how!r} needs both, and the mask lies in one. Pass both, or use 'joined'."
        )

    # Voxels on the midline go with the left, unless they touch only the right.
    pieces = graph.within(sides > 0).pieces()
    reaches_left = pieces.expand(np.bincount(pieces.labels, sides < 0) > 0)
    sides = np.where(reaches_left, -1, 1)
    on_space = np.zeros(space.shape, np.int8)
    on_space[mask] = sides
    return graph.within(sides), on_space


def paired(space: Space, mask: Array, graph: Graph, sides: Array) -> tuple[Array, Mirror]:
    """The mask without the pieces that have no counterpart, and its mirror."""
    n_features = graph.n_nodes
    while True:
        if np.ptp(sides[mask]) == 0:
            raise ValueError("the hemispheres share nothing to pair. Use hemispheres='apart'.")
        mirror = Mirror.of(graph, sides[mask] < 0, space.folded(mask, sides[mask]))
        is_kept = mirror.has_counterpart()
        if is_kept.all():
            break
        mask = mask.copy()
        mask[mask] = is_kept
        graph = graph.restrict(is_kept)
    if graph.n_nodes < n_features:
        warn(
            f"{n_features - graph.n_nodes} voxels or vertices lie in pieces of the mask that have "
            "no counterpart on the other side, and get no parcel. hemispheres='apart' keeps them."
        )
    return mask, mirror


@dataclass(frozen=True)
class MirroredClustering:
    """Like a ``Clustering``. The first half of its parcels are left, and partners in that order."""

    mirror: Mirror
    half: Clustering

    @staticmethod
    def checked(mirror: Mirror, options: ClusteringOptions) -> "MirroredClustering":
        count = Clustering.checked(mirror.graph, options).count
        if count % 2 and count == options.n_parcels:
            raise ValueError(
                f"mirrored parcels come in pairs, so n_parcels={count} cannot be met. Pass "
                f"{count + 1}, or use hemispheres='apart'."
            )
        n_pairs = max(1, count // 2)
        smaller_side = min(np.count_nonzero(mirror.is_left), np.count_nonzero(~mirror.is_left))
        if n_pairs > smaller_side:
            raise ValueError(
                f"one hemisphere has only {smaller_side} voxels or vertices, for {n_pairs} "
                "parcels. Lower n_parcels."
            )
        options = replace(options, n_parcels=n_pairs)
        half = Clustering.checked(mirror.folded_graph(), options, in_pairs=True)
        return MirroredClustering(mirror, half)

    @property
    def peak(self) -> float:
        return 1 + self.half.peak  # with the folded copy

    def __call__(self, X: Array) -> Grouping:
        parcels = self.mirror.unfold(self.half(self.mirror.fold(X)))
        options = self.half.options
        if options.method == "refined":
            max_size = options.max_size or X.shape[1]
            parcels = self.mirror.settle(X, parcels, max_size)
            self.half.check_max_size(parcels)
        return parcels

    def steps(self, count: int) -> Steps:
        in_pairs = "Parcels were learned in pairs, on both hemispheres folded into one"
        if self.half.options.method == "refined":
            in_pairs += ", and their borders were then fitted to each side"
        return *self.half.steps(count), f"{in_pairs}."

    def check_pieces(self) -> None:
        self.half.check_pieces()

    def advice(self, parcels: Grouping) -> str | None:
        return replace(self.half, graph=self.mirror.graph).advice(parcels)


def with_sides(lut: pd.DataFrame, groups: Grouping, sides: Array, in_pairs: bool) -> pd.DataFrame:
    """The table of parcels that each lie on one side, the left first. ``sides`` is by feature."""
    lut = lut.assign(hemisphere=np.where(_side_of_each(groups, sides) < 0, "L", "R"))
    numbers = lut.groupby("hemisphere").cumcount() + 1
    lut["name"] = lut["hemisphere"] + "H_parcel_" + numbers.astype(str)
    return with_partners(lut) if in_pairs else lut


def with_partners(lut: pd.DataFrame) -> pd.DataFrame:
    """For a table whose second half are the partners of its first. They take their colours."""
    n_pairs = len(lut) // 2
    colors = np.tile(lut["color"].iloc[:n_pairs], 2)
    return lut.assign(color=colors, partner=np.roll(lut["index"], n_pairs))


def left_first(groups: Grouping, sides: Array) -> Grouping:
    """The same parcels, renumbered."""
    is_right = _side_of_each(groups, sides) > 0
    return Grouping.of_values(groups.labels + groups.count * groups.expand(is_right))


def _side_of_each(groups: Grouping, sides: Array) -> Array:
    """The mean side of each group's features."""
    return np.asarray(groups.reduce(sides[None].astype(float))[0])
