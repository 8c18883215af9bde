"""Draw a connectome."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from .._core.kernels import Array


def draw_connectome(matrix: Array, lut: pd.DataFrame, label: str, axes: Axes) -> None:
    """``label`` names the measure. Missing parcels are grey."""
    strengths = np.abs(matrix[~np.eye(len(matrix), dtype=bool) & np.isfinite(matrix)])
    limit = np.percentile(strengths, 99) if len(strengths) else 1
    edge = len(matrix) + 0.5
    colors = colormaps["RdBu_r"].with_extremes(bad="0.6")
    image = axes.imshow(matrix, colors, vmin=-limit, vmax=limit, extent=(0.5, edge, edge, 0.5))
    axes.set(xlabel="Parcel", ylabel="Parcel")
    axes.figure.colorbar(image, ax=axes, shrink=0.7, label=label)
