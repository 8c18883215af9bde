"""Where each parcel lies in a reference atlas."""

import numpy as np
import pandas as pd

from .._arguments.warning_log import warn
from .._core.kernels import Array
from .._files.space_names import may_agree
from .._reading.alignment import mismatch
from .._results.atlases import Atlas
from .._results.parcels import Parcels
from .._spaces import Space

OVERLAP_COLUMNS = ["region", "region_name", "share"]


def regions_on(space: Space, atlas: Atlas) -> Array:
    regions = space.take(atlas.labels, atlas.space, atlas.name)
    if not regions.any():
        raise ValueError(f"{atlas.name} lies outside the parcels. Bring both into one space.")
    return regions.ravel()


def check_atlas_space(space_name: str | None, atlas: Atlas) -> None:
    if not may_agree(space_name, atlas.space_name):
        warn(mismatch(atlas.name, atlas.space_name, "the parcellation", space_name))


def overlap(parcels: Parcels, atlas: Atlas) -> pd.DataFrame:
    """A parcel that lies wholly in the background has the region 0, no name, and a share of 0."""
    regions, groups = regions_on(parcels.space, atlas)[parcels.reader.sites], parcels.groups
    pairs = pd.DataFrame({"parcel": groups.labels, "region": regions})[regions != 0]
    counts = pairs.groupby(["parcel", "region"], as_index=False).size()
    most = counts.loc[counts.groupby("parcel")["size"].idxmax()].set_index("parcel")
    most = most.reindex(np.arange(groups.count), fill_value=0)
    names = [atlas.legend.get(i, ("",))[0] or f"region_{i}" if i else None for i in most["region"]]
    return parcels.lut[["index", "name"]].assign(
        region=most["region"].to_numpy(int),
        region_name=names,
        share=most["size"].to_numpy() / groups.sizes,
    )
