"""The one way from settings to a mask and a graph."""

from dataclasses import dataclass

import numpy as np

from .._arguments.checks import check_choice
from .._arguments.settings import ClusteringOptions, MaskOptions, Settings
from .._arguments.warning_log import warn
from .._core.graph import NEIGHBORHOODS, Graph
from .._core.grouping import Grouping
from .._core.kernels import Array
from .._files.space_names import space_name_of
from .._reading.alignment import check_same_space, common_space, spaces_of
from .._reading.masks import drop_islands, find_mask
from .._reading.preview import Preview
from .._reading.reader import Reader
from .._reading.runs import Runs
from .._results.atlases import open_atlas
from .._results.lut import build_lut
from .._results.parcels import Parcels
from .._spaces import Space, is_list
from .._spaces.files import name_of
from .clustering import Clustering


@dataclass(frozen=True)
class Regions:
    """An atlas that is to be subdivided."""

    name: str
    labels: Array  # one for each feature
    names: dict[int, str]


@dataclass(frozen=True)
class MaskGraph:
    """What is settled, and can fail, before the runs are read.

    Features are in the canonical order of the space, so a file's orientation changes nothing.
    """

    reader: Reader  # on the images' own grid
    space: Space  # canonical
    mask: Array  # on that space
    graph: Graph
    regions: Regions | None
    space_name: str | None = None

    def clustering(self, method: ClusteringOptions) -> Clustering:
        foreign = not isinstance(method.method, str)
        image = self.space.image(self.mask.astype(np.uint8)) if foreign else None
        return Clustering.checked(self.graph, method, mask_img=image)

    def parcels(self, groups: Grouping) -> Parcels:
        lut = build_lut(self.space, self.mask, groups)
        if self.regions:
            parents = np.zeros(groups.count, int)
            parents[groups.labels] = self.regions.labels
            if (groups.expand(parents) != self.regions.labels).any():
                raise ValueError(
                    "this method does not keep pieces apart: parcels cross the atlas's regions. "
                    "Use method='refined', or leave atlas out."
                )
            names = [self.regions.names.get(i) or f"region_{i}" for i in parents]
            lut = lut.assign(parent=parents, parent_name=names)
            numbers = lut.groupby("parent_name").cumcount() + 1
            lut["name"] = lut["parent_name"] + "_" + numbers.astype(str)
        return Parcels(self.reader, groups, lut)


def build_mask_graph(settings: Settings, runs: Runs, preview: Preview) -> MaskGraph:
    """Runs from which a mask was computed are left to resume from ``preview``."""
    domain = settings.domain
    check_choice("neighborhood", domain.neighborhood, NEIGHBORHOODS)
    space_name = _space_name(domain, runs)
    native, mask = find_mask(runs, domain, settings.cleaning, preview)
    space = native.canonical()
    sites = space.locate(native, "the mask")
    mask = mask.ravel()[sites].reshape(space.shape)
    atlas = None if domain.atlas is None else open_atlas(domain.atlas, space.mesh)
    if atlas:
        check_same_space(atlas.name, atlas.space_name, runs.good)
        space_name = space_name or atlas.space_name
        labels = space.take(atlas.labels, atlas.space, atlas.name)
        if not (mask := mask & (labels != 0)).any():
            raise ValueError(f"{atlas.name} lies outside the mask. Bring both into one space.")
    graph, regions = space.graph(mask, domain.neighborhood), None
    graph = graph.within(labels[mask]) if atlas else graph
    mask, graph = drop_islands(mask, graph, domain.min_component_size)
    if atlas:
        names = {label: name for label, (name, _) in atlas.legend.items()}
        regions = Regions(atlas.name, labels[mask], names)
        if lost := np.setdiff1d(atlas.labels, np.r_[0, regions.labels]).tolist():
            warn(
                f"{len(lost)} regions of {atlas.name} get no parcel, such as "
                f"{', '.join(map(str, lost[:10]))}. They lie outside the mask, fall "
                "between its voxels, or are smaller than min_component_size."
            )
    reader = Reader(native, sites[mask.ravel()], settings.cleaning)
    return MaskGraph(reader, space, mask, graph, regions, space_name)


def _space_name(domain: MaskOptions, runs: Runs) -> str | None:
    """That of the runs, or else of their mask. Warns if any of these differ."""
    space_name = common_space(runs.good)
    mask = getattr(domain.mask, "mask_img", domain.mask)
    if mask is None or is_list(mask):
        return space_name
    masks_space = space_name_of(name_of(mask))
    check_same_space(f"the mask ({name_of(mask)})", masks_space, runs.good)
    return space_name if spaces_of(runs.good) else masks_space
