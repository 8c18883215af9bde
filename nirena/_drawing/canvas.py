"""The axes that a public plot draws on, and the file that it is saved to."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._arguments.types import FilePath
from .._files.atomic import write_file


def figure_of(axes: Axes) -> Figure:
    return axes.figure.figure  # the whole figure, also of a subfigure


@contextmanager
def canvas(
    axes: Axes | None,
    output_file: FilePath | None,
    title: str | None,
    size: tuple[float, float],
    chart: bool = False,
) -> Iterator[Axes]:
    """The user's axes or new ones. A figure made here is closed once it is saved, or on failure."""
    is_new_figure = axes is None
    if axes is None:
        axes = _new_axes(size, bool(title), chart)
    elif not isinstance(axes, Axes):
        raise TypeError("axes must be a single matplotlib Axes; the plot divides it as needed.")

    keep_open = False
    try:
        yield axes
        if title:
            axes.set_title(title, parse_math=False)
        if output_file is None:
            keep_open = True
        else:
            _save_figure(figure_of(axes), Path(output_file))
    finally:
        if is_new_figure and not keep_open:
            plt.close(figure_of(axes))


def _new_axes(size: tuple[float, float], has_title: bool, chart: bool) -> Axes:
    """The axes of a new figure, of ``size`` in inches. Only a chart gets room for its ticks."""
    if chart:
        return plt.figure(figsize=size, layout="tight").add_subplot()

    _, height = size
    margin = 0.05
    title_height = 0.35 if has_title else 0
    axes_share = 1 - (2 * margin + title_height) / height
    return plt.figure(figsize=size).add_axes((0, margin / height, 1, axes_share))


def _save_figure(figure: Figure, path: Path) -> None:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=path.suffix[1:] or "png", dpi=130)
    write_file(path, buffer.getvalue())
