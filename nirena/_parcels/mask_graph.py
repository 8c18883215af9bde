"""The one way from settings to a mask and a graph."""

from dataclasses import dataclass
from pathlib import PurePath

import numpy as np
import pandas as pd

from .._arguments.checks import check_choice, resolve_count
from .._arguments.sentences import Steps
from .._arguments.settings import ClusteringOptions, MaskOptions, Settings
from .._arguments.warning_log import warn
from .._core.graph import NEIGHBORHOODS, Graph
from .._core.grouping import Grouping
from .._core.mirroring import Mirror
from .._files.space_names import space_name_of
from .._kernels.compiling import Array
from .._masks.choosing import drop_islands, find_mask
from .._reading.alignment import check_same_space, common_space, spaces_of
from .._reading.preview import Preview
from .._reading.reader import Reader
from .._reading.runs import Runs
from .._results.atlases.opening import Atlas, open_atlas
from .._results.lut import build_lut
from .._spaces import Space, is_list
from .._spaces.opening import name_of
from .clustering import Clustering
from .midline import MirroredClustering, cut_at_midline, paired, with_sides

_ELEMENTS = {"volume": "voxels", "surface": "vertices", "CIFTI": "grayordinates"}
_ISLAND_SHARE = 0.1  # of a mean parcel. At 400 parcels, CIFTI's smallest structure is far above.


@dataclass(frozen=True)
class Regions:
    """An atlas that is to be subdivided."""

    name: str
    labels: Array  # the region of each feature
    names: dict[int, str]

    def parents_of(self, groups: Grouping) -> Array:
        """The region of each parcel. It is that of any one feature, and all must agree."""
        parents = np.zeros(groups.count, int)
        parents[groups.labels] = self.labels
        if (groups.expand(parents) != self.labels).any():
            raise ValueError(
                "this method does not keep pieces apart: parcels cross the atlas's regions. "
                "Use method='refined', or leave atlas out."
            )
        return parents


@dataclass(frozen=True)
class MaskGraph:
    """The features of a fit and which of them touch, settled before the runs are read.

    Features are in the canonical order of the space, so a file's orientation changes nothing.
    """

    reader: Reader  # on the images' own grid
    space: Space  # canonical
    mask: Array  # on that space
    graph: Graph
    regions: Regions | None
    space_name: str | None = None
    sides: Array | None = None  # -1 or 1 for each feature, if the hemispheres are apart
    mirror: Mirror | None = None
    steps: Steps = ()
    min_component_size: int = 1

    def parcellation(self, options: ClusteringOptions) -> Clustering | MirroredClustering:
        """As ``clustering``, but in pairs if the hemispheres are mirrored."""
        if self.mirror:
            return MirroredClustering.checked(self.mirror, options)
        return self.clustering(options)

    def clustering(self, options: ClusteringOptions) -> Clustering:
        """The method, checked against this graph."""
        mask_img = None
        if not isinstance(options.method, str):  # another's estimator may want an image
            mask_img = self.space.image(self.mask.astype(np.uint8))
        within_atlas = self.regions is not None
        return Clustering.checked(self.graph, options, mask_img=mask_img, within_atlas=within_atlas)

    def lut(self, groups: Grouping) -> pd.DataFrame:
        """The table of these parcels. Within an atlas, they are named after their regions."""
        lut = build_lut(self.space, self.mask, groups)
        if self.sides is not None:
            lut = with_sides(lut, groups, self.sides, in_pairs=bool(self.mirror))
        if not self.regions:
            return lut
        parents = self.regions.parents_of(groups)
        names = [self.regions.names.get(label) or f"region_{label}" for label in parents]
        lut = lut.assign(parent=parents, parent_name=names)
        numbers = lut.groupby("parent_name").cumcount() + 1  # regions of one name count together
        return lut.assign(name=lut["parent_name"] + "_" + numbers.astype(str))


def build_mask_graph(
    settings: Settings, runs: Runs, preview: Preview, drops_islands: bool = False
) -> tuple[MaskGraph, Runs]:
    """With the runs as they are to be read: with their own masks, and resuming the preview.

    ``drops_islands`` chooses ``min_component_size`` from the mean size of a parcel.
    """
    options = settings.masking
    check_choice("neighborhood", options.neighborhood, NEIGHBORHOODS)
    space_name = _space_name(options, runs)
    stored_space, mask, runs, steps = find_mask(runs, options, settings.cleaning, preview)

    space = stored_space.canonical()
    stored_sites = space.nearest_sites(stored_space, "the mask")
    mask = mask.ravel()[stored_sites].reshape(space.shape)

    atlas = None
    if options.atlas is None:
        graph = space.graph(mask, options.neighborhood)
    else:
        atlas = open_atlas(options.atlas, space.mesh)
        check_same_space(atlas.name, atlas.space_name, runs.usable)
        space_name = space_name or atlas.space_name
        mask, graph = _within_atlas(atlas, space, mask, options)
        steps += (f"No parcel crosses a region of {PurePath(atlas.name).name}.",)

    sides = None
    if options.hemispheres != "joined":
        graph, sides = cut_at_midline(space, space_name, mask, graph, options.hemispheres)
        steps += ("No parcel crosses the midline.",)
    least = options.min_component_size
    if drops_islands:
        n_parcels = resolve_count("n_parcels", settings.clustering.n_parcels, graph.n_nodes)
        least = max(1, int(_ISLAND_SHARE * graph.n_nodes / n_parcels))
    n_features = graph.n_nodes
    mask, graph = drop_islands(mask, graph, least)
    if graph.n_nodes < n_features:
        steps += (f"Islands of the mask with under {least} {_ELEMENTS[space.kind]} were dropped.",)
    mirror = None
    if sides is not None and options.hemispheres == "mirrored":
        mask, mirror = paired(space, mask, graph, sides)
        graph = mirror.graph

    mask_graph = MaskGraph(
        reader=Reader(stored_space, stored_sites[mask.ravel()], settings.cleaning),
        space=space,
        mask=mask,
        graph=graph,
        regions=_regions(atlas, space, mask) if atlas else None,
        space_name=space_name,
        sides=None if sides is None else sides[mask],
        mirror=mirror,
        steps=(*steps, _size_step(space, graph, options.neighborhood)),
        min_component_size=least,
    )
    return mask_graph, runs


def _size_step(space: Space, graph: Graph, neighborhood: int) -> str:
    size = f"The mask had {graph.n_nodes:,} {_ELEMENTS[space.kind]}"
    voxels = f"each voxel with up to {neighborhood} neighbours"
    vertices = "each vertex with its neighbours on the mesh"
    links = {"volume": voxels, "surface": vertices}.get(space.kind, f"{vertices}, and {voxels}")
    return f"{size}, {links}."


def _within_atlas(
    atlas: Atlas, space: Space, mask: Array, options: MaskOptions
) -> tuple[Array, Graph]:
    """What the atlas covers of the mask, and a graph in which no edge joins two regions."""
    labels = space.resampled(atlas.labels, atlas.space, atlas.name)
    mask = mask & (labels != 0)
    if not mask.any():
        raise ValueError(f"{atlas.name} lies outside the mask. Bring both into one space.")
    return mask, space.graph(mask, options.neighborhood).within(labels[mask])


def _regions(atlas: Atlas, space: Space, mask: Array) -> Regions:
    labels = space.resampled(atlas.labels, atlas.space, atlas.name)[mask]
    lost = np.setdiff1d(atlas.labels, np.append(labels, 0)).tolist()
    if lost:
        warn(
            f"{len(lost)} regions of {atlas.name} get no parcel, such as "
            f"{', '.join(map(str, lost[:10]))}. They lie outside the mask, fall "
            "between its voxels, or are smaller than min_component_size."
        )
    names = {label: name for label, (name, _) in atlas.legend.items()}
    return Regions(atlas.name, labels, names)


def _space_name(masking: MaskOptions, runs: Runs) -> str | None:
    """That of the runs, or else of their mask. Warns if any of these differ."""
    space_name = common_space(runs.usable)
    mask = getattr(masking.mask, "mask_img", masking.mask)
    if mask is None or is_list(mask):
        return space_name
    masks_space = space_name_of(name_of(mask))
    check_same_space(f"the mask ({name_of(mask)})", masks_space, runs.usable)
    return space_name if spaces_of(runs.usable) else masks_space
