"""A number for each parcel, on the brain."""

from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap, Normalize

from .._arguments.settings import Params
from .._kernels.compiling import Array
from .._results.parcels import Parcels
from .figures import label_style, views_of
from .grids import add_colorbar, add_panels
from .maps import show

_MISSING = "0.6"


class Scale(NamedTuple):
    """From numbers to colours."""

    cmap: Colormap
    vmin: float
    vmax: float

    @staticmethod
    def of(
        values: Array,
        cmap: str | Colormap | None = None,
        vmin: float | None = None,
        vmax: float | None = None,
    ) -> "Scale":
        """Symmetric if any is negative. What is given stays."""
        known = values[np.isfinite(values)]
        low, high = (known.min(), known.max()) if len(known) else (0, 1)
        is_signed = low < 0 and (vmin is None or vmin < 0) and (vmax is None or vmax > 0)
        if is_signed:
            limits = [abs(limit) for limit in (vmax, vmin) if limit is not None]
            high = limits[0] if limits else max(high, -low)
            low = -high
        elif low == high:
            low, high = sorted([0, high or 1])

        vmin = float(low if vmin is None else vmin)
        vmax = float(high if vmax is None else vmax)
        if not vmin < vmax:
            raise ValueError(f"the scale would run from {vmin:g} to {vmax:g}. Change vmin or vmax.")
        return Scale(colormaps.get_cmap(cmap or ("RdBu_r" if is_signed else "viridis")), vmin, vmax)

    def colors(self, values: Array) -> Array:
        """(values, 4), with grey for NaN."""
        shares = Normalize(self.vmin, self.vmax, clip=True)(
            np.ma.masked_where(np.isnan(values), values)
        )
        return np.asarray(self.cmap.with_extremes(bad=_MISSING)(shares))


def draw_values(
    parcels: Parcels, values: Array, scale: Scale, threshold: float, axes: Axes, options: Params
) -> None:
    """Parcels whose values are nearer to 0 than ``threshold`` are left out."""
    is_shown = ~(np.abs(values) < threshold)
    codes = parcels.paint(np.where(is_shown, 1 + np.arange(len(values)), 0).astype(np.int32))
    style = label_style(parcels.lut["color"].tolist())
    style["cmap"] = ListedColormap(scale.colors(values))
    heights = np.nan_to_num(np.abs(values) * is_shown, posinf=0)
    strongest = parcels.paint((heights == heights.max()) + heights / (heights.max() or 1) / 9)

    views = views_of(parcels, options)
    panels = add_panels(axes, len(views), 1, [""] * len(views))
    for (view, own_options), panel in zip(views, panels, strict=True):
        show(view.space, codes, panel, style, own_options, strongest)
    colorbar = add_colorbar(axes, scale._asdict())
    if threshold:
        colorbar.ax.axhspan(max(scale.vmin, -threshold), min(scale.vmax, threshold), color="white")
