"""Charts of scores against the number of parcels."""

import numpy as np
from matplotlib.axes import Axes

from .figures import BLUE


def add_charts(axes: Axes, counts: list[int], curves: dict[str, list[float]]) -> dict[str, Axes]:
    """Move ``axes`` to the left, draw each curve beside it, and return the new charts by name."""
    charts = {}
    for column, (name, scores) in enumerate(curves.items(), start=1):
        grid = axes.figure.add_gridspec(1, 1 + len(curves))
        axes.set_subplotspec(grid[0])

        chart = axes.figure.add_subplot(grid[column])
        chart.semilogx(counts, scores, "o-", color=BLUE)
        chart.set_ylim(min(0, *scores), 1.1 * np.nanmax([*scores, 0.01]))
        charts[name] = chart
    return charts


def tick_at(axes: Axes, counts: list[int]) -> None:
    """Label the counts themselves on a logarithmic axis, as far as they have room."""
    min_ratio = (max(counts) / min(counts)) ** (1 / 7)  # a seventh of the axis
    ticks = [min(counts)]
    for count in sorted(counts):
        if count > min_ratio * ticks[-1]:
            ticks.append(count)
    axes.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
    axes.set_xticks([], minor=True)
