"""Where each parcel lies in a reference atlas."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._arguments.warning_log import warn
from .._files.space_names import may_agree
from .._kernels.compiling import Array
from .._reading.alignment import mismatch
from .._results.atlases.opening import Atlas
from .._results.parcels import Parcels
from .._spaces import Space

OVERLAP_COLUMNS = ["region", "region_name", "share"]


def regions_on(space: Space, atlas: Atlas) -> Array:
    """The atlas's label at each site of the space, flat."""
    regions = space.resampled(atlas.labels, atlas.space, atlas.name)
    if not regions.any():
        raise ValueError(f"{atlas.name} lies outside the parcels. Bring both into one space.")
    return regions.ravel()


def regions_of_features(parcels: Parcels, atlas: Atlas) -> Array:
    """The atlas's label at each feature. Warns if the two are in different spaces."""
    space_name = parcels.provenance.space_name
    if not may_agree(space_name, atlas.space_name):
        warn(mismatch(atlas.name, atlas.space_name, "the parcellation", space_name))
    return np.asarray(regions_on(parcels.space, atlas)[parcels.reader.sites])


def overlap(parcels: Parcels, atlas: Atlas) -> pd.DataFrame:
    """For each parcel, the region that holds most of it, that region's name, and its share.

    A parcel that lies wholly in the background has the region 0, no name, and a share of 0.
    """
    regions = regions_of_features(parcels, atlas)
    features = pd.DataFrame({"parcel": parcels.groups.labels, "region": regions})
    counts = features[regions != 0].groupby(["parcel", "region"], as_index=False).size()
    largest = counts.loc[counts.groupby("parcel")["size"].idxmax()].set_index("parcel")
    largest = largest.reindex(np.arange(parcels.groups.count), fill_value=0)
    return parcels.lut[["index", "name"]].assign(
        region=largest["region"].to_numpy(int),
        region_name=[_name_of(region, atlas) for region in largest["region"]],
        share=largest["size"].to_numpy() / parcels.groups.sizes,
    )


def with_regions(parcels: Parcels, atlas: Atlas) -> Parcels:
    """The parcels, with their overlap in their table."""
    regions = overlap(parcels, atlas)[OVERLAP_COLUMNS].round({"share": 3})
    return replace(parcels, lut=parcels.lut.join(regions))


def _name_of(region: int, atlas: Atlas) -> str | None:
    if not region:
        return None
    name, _ = atlas.legend.get(region, ("", None))
    return name or f"region_{region}"
