"""Pictures of a group's connectome, and of what motion does to it, as HTML."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator

from .._drawing.figures import BLUE
from .._drawing.matrices import draw_connectome
from .._kernels.compiling import Array
from .._results.parcels import Parcels
from .._signals.connectomes import MEASURES
from .._signals.motion import edge_lengths
from .page import note, picture
from .viewer.embedding import live, still

_CHART = 4.6, 2.9  # inches
_LEAST_WITH_LENGTH = 0.5  # of the edges. Fewer would be the subcortex alone.


def connectome_picture(
    matrix: Array, lut: pd.DataFrame, measure: str, source: str, is_in_viewer: bool
) -> str:
    draw = partial(draw_connectome, matrix, lut, MEASURES[measure].label)
    drawn = picture("The group connectome", (6.4, 5.2), draw, "tight")
    if is_in_viewer:
        drawn = still(drawn) + live("<p>It is in the viewer above, linked with the brain.</p>")
    return drawn + note(f"From {source}. Grey marks parcels that have no data.")


def degrees_of_freedom_picture(counts: Array) -> str:
    def draw(axes: Axes) -> None:
        axes.hist(counts, 20, range=(0, counts.max() + 1), color=BLUE)
        _label(axes, "Degrees of freedom left", "Runs")

    return picture("Degrees of freedom", _CHART, draw, "tight")


def motion_section(correlations: Array, parcels: Parcels) -> str:
    """QC-FC, and how it depends on the distance between parcels."""
    is_known = np.isfinite(correlations)
    if not is_known.any():
        return note("QC-FC is not shown, as all subjects moved alike.")
    lengths = edge_lengths(parcels)[is_known]
    correlations = correlations[is_known]

    def draw_histogram(axes: Axes) -> None:
        axes.hist(correlations, 60, range=(-1, 1), color=BLUE)
        axes.axvline(0, color="black", linewidth=0.8)
        axes.set_xticks([-1, -0.5, 0, 0.5, 1])
        _label(axes, "Correlation of an edge with motion (QC-FC)", "Edges")

    pictures = picture("QC-FC", _CHART, draw_histogram, "tight")
    text = (
        "QC-FC is the correlation, across subjects, of an edge's Fisher z with the mean "
        f"framewise displacement. Its median is {np.median(correlations):.2f}, and its median "
        f"absolute value {np.median(np.abs(correlations)):.2f}."
    )
    has_length = np.isfinite(lengths)
    is_shown = has_length.sum() > 2 and has_length.mean() >= _LEAST_WITH_LENGTH
    if is_shown:
        edges = pd.DataFrame({"length": lengths, "qcfc": correlations})[has_length]
        pictures += picture("QC-FC and distance", _CHART, partial(_draw_distance, edges), "tight")
        dependence = edges.rank().corr().iloc[0, 1]
        text += f" Its rank correlation with the distance between parcels is {dependence:.2f}."
    if not has_length.all():
        text += f" {_on_unknown_lengths(has_length, is_shown, parcels.lut)}"
    advice = "After good denoising, the median and the dependence on distance are both near 0."
    return f'<p>{text} {advice}</p><div class="slices">{pictures}</div>'


def _on_unknown_lengths(has_length: Array, is_shown: bool, lut: pd.DataFrame) -> str:
    count = f"{has_length.sum():,} of the {len(has_length):,} edges"
    outcome = f"That is from the {count} that have a known length"
    if not is_shown:
        outcome = f"The dependence on distance is left out, as {count} have a known length"
    reason = "the atlas's table has the cortex in other coordinates than the subcortex"
    if lut["x"].isna().any():
        reason = "parcels on the cortex have no centre without a mesh"
    return f"{outcome}: {reason}. For all edges, pass a template's surfaces (--mesh)."


def _draw_distance(edges: pd.DataFrame, axes: Axes) -> None:
    blues = ListedColormap(colormaps["Blues"](np.linspace(0.4, 1, 64)))  # so that one edge shows
    axes.hexbin(edges["length"], edges["qcfc"], gridsize=40, cmap=blues, mincnt=1, linewidths=0)
    means = edges.groupby(pd.qcut(edges["length"], 10, duplicates="drop"), observed=True).mean()
    axes.plot(means["length"], means["qcfc"], color="#c8452c")
    axes.axhline(0, color="black", linewidth=0.8)
    _label(axes, "Distance between parcels (mm)", "QC-FC")


def _label(axes: Axes, x: str, y: str) -> None:
    axes.set(xlabel=x, ylabel=y)
    axes.yaxis.set_major_locator(MaxNLocator(5))
    axes.spines[["top", "right"]].set_visible(False)
