"""Plots. Each takes ``axes``, ``output_file`` and ``title``, and returns its figure.

``parcels`` is a fitted ``Parcellation`` or anything that ``Parcellation.load`` opens. For volumes,
``**options`` go to nilearn's ``plot_img``: ``bg_img``, ``cut_coords``, ``display_mode`` and so on.
"""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from ._clustering import check_choice
from ._core.kernels import Array
from ._images.atomic import write_file
from ._images.figures import BLUE, draw_parcels, draw_sizes, outline
from ._images.parcels import Parcels
from ._images.runs import open_runs
from ._parcellation import Parcellation
from ._rena import FeatureGrouping, ReNA
from ._spaces import Space, load_meshes
from .metrics import variance_explained

__all__ = [
    "plot_approximation",
    "plot_components",
    "plot_error_curve",
    "plot_parcels",
    "plot_rounds",
    "plot_sizes",
    "plot_weights",
]


def plot_parcels(
    parcels: Any,
    *,
    filled: bool = True,
    axes: Any = None,
    output_file: Any = None,
    title: str | None = None,
    **options: Any,
) -> Figure:
    """Parcels on slices or on a surface: in the colours of ``lut_``, or as boundaries."""
    known = _parcels(parcels)
    with _canvas(axes, output_file, title, (10, 3.6)) as axes:
        draw_parcels(known, axes, filled, **options)
    return axes.figure


def plot_approximation(
    parcels: Any,
    img: Any,
    *,
    volume: int = 0,
    axes: Any = None,
    output_file: Any = None,
    title: str | None = None,
    **options: Any,
) -> Figure:
    """One volume of ``img`` above its parcel means, on one colour scale."""
    known = _parcels(parcels)
    space = known.reader.space
    run = open_runs(img, space.mesh).good[0]
    if not 0 <= volume < run.n_volumes:
        raise ValueError(f"volume={volume}, but {run.name} has volumes 0 to {run.n_volumes - 1}.")
    features = np.nan_to_num(_volume(known.reader.blocks(run), volume))
    maps = known.reader.scatter(features), known.paint(known.groups.reduce(features[None])[0])
    low, high = np.percentile(features, [1, 99])
    style = _signed(max(high, -low)) if low < 0 else {"cmap": "viridis", "vmin": low, "vmax": high}
    style |= _take_style(options)
    options = space.viewpoint(known.labels(), options)
    names = "Image", f"{known.groups.count:,} parcels"
    with _canvas(axes, output_file, title, (10, 6.4)) as axes:
        for panel, values in zip(_panels(axes, 2, 1, names), maps, strict=True):
            space.show(values, panel, style, **options)
        _colorbar(axes, style)
    return axes.figure


def plot_sizes(
    parcels: Any, *, axes: Any = None, output_file: Any = None, title: str | None = None
) -> Figure:
    """The distribution of sizes. Also takes a fitted ``ReNA`` or ``RefinedReNA``."""
    sizes = parcels.sizes_ if hasattr(parcels, "sizes_") else _parcels(parcels).groups.sizes
    with _canvas(axes, output_file, title, (6, 3.6), chart=True) as axes:
        draw_sizes(sizes, axes)
    return axes.figure


def plot_error_curve(
    estimator: Any,
    X: Any,
    n_clusters: Sequence[float] = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2),
    *,
    axes: Any = None,
    output_file: Any = None,
    title: str | None = None,
) -> Figure:
    """Unexplained variance against k, learning on the first half of X and testing on the second.

    ``estimator`` is a ``ReNA``, a ``RefinedReNA`` or a baseline that groups features; X is
    (samples, features).
    """
    if not isinstance(estimator, FeatureGrouping):
        raise TypeError(
            f"estimator must group the columns of an array, as RefinedReNA(mask) does; "
            f"a {type(estimator).__name__} does not."
        )
    if np.ndim(X) != 2 or len(X) < 2:
        raise ValueError(
            "X must be (samples, features) with two samples at least. Mask the images first."
        )
    halves = np.array_split(np.asarray(X), 2)
    fits = [clone(estimator).set_params(n_clusters=k).fit(halves[0]) for k in n_clusters]
    counts = [fit.n_clusters_ for fit in fits]
    with _canvas(axes, output_file, title, (6, 3.8), chart=True) as axes:
        for half, name, color in zip(halves, ("training", "held out"), ("gray", BLUE), strict=True):
            errors = [1 - variance_explained(half, fit.labels_) for fit in fits]
            axes.semilogx(counts, errors, "o-", label=name, color=color)
        axes.set(xlabel="Number of parcels", ylabel="Share of variance unexplained")
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False)
    return axes.figure


def plot_rounds(
    image: Any,
    n_clusters: float | None = None,
    *,
    axes: Any = None,
    output_file: Any = None,
    title: str | None = None,
) -> Figure:
    """A 2-D image, then its approximation after each round of ReNA.

    Of a stack (samples, height, width), all are clustered and the first is shown.
    """
    stack = np.array(image, float, ndmin=3)
    if stack.ndim != 3 or np.ndim(image) < 2 or stack.shape[2] <= 4 < len(stack):
        raise ValueError(
            f"image has the shape {np.shape(image)}. Pass a 2-D array, or a stack of them with "
            "the samples or colours first."
        )
    X, rena = stack.reshape(len(stack), -1), ReNA(np.ones(stack.shape[1:], bool), n_clusters)
    final, fits = rena.fit(X).n_clusters_, list[ReNA]()
    while not fits or fits[-1].n_clusters_ > final:
        fits.append(clone(rena).set_params(n_iter=len(fits) + 1).fit(X))
    names = [f"{X.shape[1]:,} pixels"]
    names += [f"Round {i + 1}: {fit.n_clusters_:,}" for i, fit in enumerate(fits)]
    style = {"cmap": "gray", "vmin": X[0].min(), "vmax": X[0].max(), "interpolation": "nearest"}
    with _canvas(axes, output_file, title, (2.6 * len(names), 3.3)) as axes:
        first, *others = _panels(axes, 1, len(names), names, bar=False)
        first.imshow(stack[0], **style)
        for panel, fit in zip(others, fits, strict=True):
            panel.imshow(
                fit.inverse_transform(fit.transform(X[:1])).reshape(stack.shape[1:]), **style
            )
            labels = panel.imshow(fit.labels_.reshape(stack.shape[1:]) + 1, visible=False)
            outline(labels, "#e8a020")
    return axes.figure


def plot_components(
    components: Any,
    *,
    n_columns: int = 3,
    mesh: Any = None,
    axes: Any = None,
    output_file: Any = None,
    title: str | None = None,
    **options: Any,
) -> Figure:
    """A grid of the maps of a fitted ``ParcelICA``, or of any image of several maps."""
    space, maps = _maps(getattr(components, "components_img_", components), mesh, components)
    names = [f"Component {i + 1}" for i in range(len(maps))]
    return _grid(space, maps, names, n_columns, axes, output_file, title, options)


def plot_weights(
    decoder: Any,
    label: Any = None,
    *,
    axes: Any = None,
    output_file: Any = None,
    title: str | None = None,
    **options: Any,
) -> Figure:
    """The ``coef_img_`` of a fitted decoder, ours or nilearn's: of one class, or of all."""
    check_is_fitted(decoder)
    labels = list(decoder.coef_img_)
    if label is not None:
        check_choice("label", label, labels)
        labels = [label]
    space, maps = _maps([decoder.coef_img_[each] for each in labels], None, decoder)
    return _grid(space, maps, list(map(str, labels)), 2, axes, output_file, title, options)


def _grid(
    space: Space,
    maps: list[Array],
    names: list[str],
    n_columns: int,
    axes: Any,
    output_file: Any,
    title: str | None,
    options: dict[str, Any],
) -> Figure:
    """Each map on its own scale, which its title gives, unless ``vmax`` sets one for all."""
    given = _take_style(options)
    n_columns = min(n_columns, len(maps))
    n_rows = -(-len(maps) // n_columns)
    limits = [float(np.percentile(np.abs(m[m != 0]), 99.9)) if m.any() else 1.0 for m in maps]
    if shared := given.get("vmax", limits[0] if len(maps) == 1 else None):
        limits = [shared] * len(maps)
    else:
        names = [f"{name} (±{limit:.2g})" for name, limit in zip(names, limits, strict=True)]
    with _canvas(axes, output_file, title, (5.2 * n_columns + 0.8, 2.2 * n_rows + 0.3)) as axes:
        panels = _panels(axes, n_rows, n_columns, names)
        for panel, values, limit in zip(panels, maps, limits, strict=True):
            space.show(values, panel, _signed(limit) | given, **options)
        bar = _colorbar(axes, _signed(shared or 1) | given)
        if not shared:
            bar.set_ticks([-1, 0, 1], labels=["–limit", "0", "+limit"])
    return axes.figure


def _parcels(parcels: Any) -> Parcels:
    fitted = parcels if isinstance(parcels, Parcellation) else Parcellation.load(parcels)
    check_is_fitted(fitted)
    return fitted._parcels


def _maps(imgs: Any, mesh: Any, estimator: Any) -> tuple[Space, list[Array]]:
    run = open_runs(imgs, load_meshes(mesh or getattr(estimator, "mesh", None))).good[0]
    blocks = (block for source in run.sources for block in source.blocks())
    maps = [np.nan_to_num(m.astype(float)) for block in blocks for m in np.moveaxis(block, -1, 0)]
    return run.sources[0].space, maps


def _volume(blocks: Iterator[Array], index: int) -> Array:
    return next(islice((volume for block in blocks for volume in block), index, None))


def _take_style(options: dict[str, Any]) -> dict[str, Any]:
    """Remove and return the options that the colour bar must follow too."""
    return {key: options.pop(key) for key in ("cmap", "vmin", "vmax") if key in options}


def _signed(limit: float) -> dict[str, Any]:
    return {"cmap": "coolwarm", "vmin": -limit, "vmax": limit}


def _panels(
    axes: Any, n_rows: int, n_columns: int, names: Sequence[str], bar: bool = True
) -> list[Any]:
    """Titled cells of ``axes``. They are the figure's own, since nilearn draws on no inset."""
    axes.set_axis_off()
    left, bottom, width, height = axes.get_position().bounds
    width, height, panels = width * (1 - bar * _bar_room(axes)) / n_columns, height / n_rows, []
    for place, name in enumerate(names):
        x, y = (
            left + width * (place % n_columns),
            bottom + height * (n_rows - 1 - place // n_columns),
        )
        panels.append(axes.figure.add_axes((x + 0.02 * width, y, 0.96 * width, 0.86 * height)))
        panels[-1].set_axis_off()
        axes.figure.text(x + width / 2, y + 0.88 * height, name, ha="center", parse_math=False)
    return panels


def _bar_room(axes: Any) -> float:
    """The share of the width for a colour bar and its labels: an inch, where there is room."""
    return min(0.25, axes.figure.dpi / axes.bbox.width)


def _colorbar(axes: Any, style: dict[str, Any]) -> Any:
    scale = plt.cm.ScalarMappable(Normalize(style["vmin"], style["vmax"]), style["cmap"])
    room = _bar_room(axes)
    return axes.figure.colorbar(scale, axes.inset_axes([1 - 0.95 * room, 0.25, 0.12 * room, 0.5]))


@contextmanager
def _canvas(
    axes: Any, output_file: Any, title: str | None, size: tuple[float, float], chart: bool = False
) -> Iterator[Any]:
    """The user's axes or new ones. A figure made here is closed once it is saved, or on failure."""
    own, keep = axes is None, False
    if not own and not isinstance(axes, Axes):
        raise TypeError("axes must be a single matplotlib Axes; the plot divides it as needed.")
    if own:
        figure = plt.figure(figsize=size, layout="tight" if chart else None)
        height = 1 - (0.1 + 0.35 * bool(title)) / size[1]
        axes = figure.add_subplot() if chart else figure.add_axes((0, 0.05 / size[1], 1, height))
    try:
        yield axes
        if title:
            axes.set_title(title, parse_math=False)
        if output_file is not None:
            path, buffer = Path(output_file), io.BytesIO()
            axes.figure.savefig(buffer, format=path.suffix[1:] or "png", dpi=130)
            write_file(path, buffer.getvalue())
        keep = output_file is None
    finally:
        if own and not keep:
            plt.close(axes.figure)
