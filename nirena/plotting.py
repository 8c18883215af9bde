"""Plots. Each takes ``axes``, ``output_file`` and ``title``, and returns its figure.

``parcels`` is a fitted ``Parcellation`` or anything that ``Parcellation.load`` opens. For volumes,
``**options`` are ``bg_img``, ``cut_coords``, ``display_mode`` and ``alpha``, as in nilearn. With
any other, nilearn's ``plot_img`` draws the slices.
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
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone
from sklearn.metrics import adjusted_rand_score
from sklearn.utils.validation import check_is_fitted

from ._arguments.checks import check_choice
from ._arguments.settings import Params
from ._arguments.types import FilePath, Images, MeshSpec
from ._arguments.warning_log import warn
from ._core import quality
from ._core.grouping import Grouping
from ._core.kernels import Array, threads
from ._drawing.figures import BLUE, draw_moves, draw_parcels, draw_sizes, outline, undrawn
from ._drawing.grids import backdrop, colorbar, draw_grid, panels, signed, take_style
from ._drawing.maps import show
from ._estimators.parcellation import Parcellation, parcels_of
from ._estimators.rena import FeatureGrouping, ReNA
from ._files.atomic import write_file
from ._reading.opening import open_runs
from ._results.parcels import Parcels
from ._spaces import Space, load_meshes, mask_of, open_map
from .decomposition import ParcelICA, components_of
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
    parcels: Parcellation | Images,
    *,
    filled: bool = True,
    moved_from: Parcellation | Images | None = None,
    axes: Axes | None = None,
    output_file: FilePath | None = None,
    title: str | None = None,
    **options: Any,
) -> Figure:
    """Parcels on slices or on a surface: in the colours of ``lut_``, or as boundaries.

    With ``moved_from``, the atlas that they were adapted from, only what changed label is coloured.
    """
    known = _parcels(parcels)
    gap = undrawn(known)
    if gap:
        warn(gap)
    with _canvas(axes, output_file, title, (10, 3.6)) as axes:
        if moved_from is None:
            draw_parcels(known, axes, filled, options)
        else:
            atlas = _parcels(moved_from)
            changed = known.space.take(atlas.labels(), atlas.space, "moved_from") != known.labels()
            draw_moves(known, changed.ravel()[known.reader.sites], axes, options)
    return _figure(axes)


def plot_approximation(
    parcels: Parcellation | Images,
    img: Images,
    *,
    volume: int = 0,
    axes: Axes | None = None,
    output_file: FilePath | None = None,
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
    style = signed(max(high, -low)) if low < 0 else {"cmap": "viridis", "vmin": low, "vmax": high}
    style |= take_style(options)
    names = "Image", f"{known.groups.count:,} parcels"
    with _canvas(axes, output_file, title, (10, 6.4)) as axes:
        for panel, values in zip(panels(axes, 2, 1, names), maps, strict=True):
            show(space, values, panel, style, options, focus=known.labels())
        colorbar(axes, style)
    return _figure(axes)


def plot_sizes(
    parcels: Parcellation | Images,
    *,
    axes: Axes | None = None,
    output_file: FilePath | None = None,
    title: str | None = None,
) -> Figure:
    """The distribution of sizes. Also takes a fitted ``ReNA`` or ``RefinedReNA``."""
    sizes = parcels.sizes_ if hasattr(parcels, "sizes_") else _parcels(parcels).groups.sizes
    with _canvas(axes, output_file, title, (6, 3.6), chart=True) as axes:
        draw_sizes(sizes, axes)
    return _figure(axes)


def plot_error_curve(
    estimator: FeatureGrouping,
    X: Array,
    n_clusters: Sequence[float] = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2),
    *,
    axes: Axes | None = None,
    output_file: FilePath | None = None,
    title: str | None = None,
) -> Figure:
    """Held-out error, DCBC and the agreement of two halves of X, against the number of parcels.

    Parcels are learned on the first half and scored on the second. DCBC needs a mask, not a bare
    ``connectivity``. Given ``axes``, it draws the error alone.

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
    curves = _further_curves(fits, halves[1]) if axes is None else {}
    size = 4.2 * len(curves) + 4.2, 3.6
    with _canvas(axes, output_file, title, size, chart=True) as axes:
        for half, name, color in zip(halves, ("training", "held out"), ("gray", BLUE), strict=True):
            errors = [1 - variance_explained(half, fit.labels_) for fit in fits]
            axes.semilogx(counts, errors, "o-", label=name, color=color)
        axes.legend(frameon=False)
        charts = {"Share of variance unexplained": axes}
        for place, (name, values) in enumerate(curves.items(), 1):
            grid = axes.figure.add_gridspec(1, 1 + len(curves))
            axes.set_subplotspec(grid[0])
            charts[name] = axes.figure.add_subplot(grid[place])
            charts[name].semilogx(counts, values, "o-", color=BLUE)
            charts[name].set_ylim(min(0, *values), 1.1 * np.nanmax([*values, 0.01]))
        for name, panel in charts.items():
            panel.set(xlabel="Number of parcels", ylabel=name)
            _tick_at(panel, counts)
            panel.spines[["top", "right"]].set_visible(False)
    return _figure(axes)


def _tick_at(axes: Axes, counts: list[int]) -> None:
    """Label the counts themselves on a logarithmic axis, as far as they have room."""
    room = (max(counts) / min(counts)) ** (1 / 7)
    ticks = [min(counts)]
    for count in sorted(counts):
        if count > room * ticks[-1]:
            ticks.append(count)
    axes.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
    axes.set_xticks([], minor=True)


def _further_curves(fits: list[FeatureGrouping], held_out: Array) -> dict[str, list[float]]:
    curves, mask = {}, fits[0].mask_img
    if mask is not None and len(held_out) > 2:
        if isinstance(mask, np.ndarray | list):
            ruler = quality.straight_ruler(np.argwhere(mask))
        else:
            source, values = open_map(mask_of(mask), None, "mask")
            space, inside = source.space, values != 0
            places = space.coordinates(inside), space.graph(inside, 6), space.on_mesh(inside)
            ruler = quality.cortical_ruler(*places, quality.MAX_DISTANCE)
        with threads(None):
            signals = quality.UnitSignals.of(held_out.astype(np.float32))
            curves["DCBC, held out"] = [
                quality.dcbc(signals, Grouping(fit.labels_), ruler, quality.MAX_DISTANCE)
                for fit in fits
            ]
    curves["Agreement of halves (adjusted Rand)"] = [
        adjusted_rand_score(fit.labels_, clone(fit).fit(held_out).labels_) for fit in fits
    ]
    return curves


def plot_rounds(
    image: ArrayLike,
    n_clusters: float | None = None,
    *,
    axes: Axes | None = None,
    output_file: FilePath | None = None,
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
        first, *others = panels(axes, 1, len(names), names, bar=False)
        first.imshow(stack[0], **style)
        for panel, fit in zip(others, fits, strict=True):
            panel.imshow(
                fit.inverse_transform(fit.transform(X[:1])).reshape(stack.shape[1:]), **style
            )
            labels = panel.imshow(fit.labels_.reshape(stack.shape[1:]) + 1, visible=False)
            outline(labels, "#e8a020")
    return _figure(axes)


def plot_components(
    components: BaseEstimator | Images,
    *,
    n_columns: int = 3,
    mesh: MeshSpec | None = None,
    axes: Axes | None = None,
    output_file: FilePath | None = None,
    title: str | None = None,
    **options: Any,
) -> Figure:
    """A grid of the maps of a fitted ``ParcelICA``, or of any image of several maps.

    They share one scale, and fade towards zero, where the brain shows through.
    """
    space, maps = _maps(getattr(components, "components_img_", components), mesh, components)
    mask = mean = None
    if isinstance(components, ParcelICA):
        known = components_of(components)
        mask, mean = known.reader.mask(), known.background
    names = [f"Component {i + 1}" for i in range(len(maps))]
    return _grid(space, maps, names, n_columns, axes, output_file, title, options, mask, mean)


def plot_weights(
    decoder: BaseEstimator,
    label: str | int | None = None,
    *,
    axes: Axes | None = None,
    output_file: FilePath | None = None,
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
    axes: Axes | None,
    output_file: FilePath | None,
    title: str | None,
    options: Params,
    mask: Array | None = None,
    mean: Array | None = None,
) -> Figure:
    n_columns = min(n_columns, len(maps))
    size = 5.2 * n_columns + 0.8, 2.2 * -(-len(maps) // n_columns) + 0.3
    if "bg_img" not in options:
        options = backdrop(space, np.any(maps, axis=0) if mask is None else mask, mean) | options
    with _canvas(axes, output_file, title, size) as axes:
        draw_grid(space, maps, names, n_columns, axes, options)
    return _figure(axes)


def _parcels(parcels: Parcellation | Images) -> Parcels:
    fitted = parcels if isinstance(parcels, Parcellation) else Parcellation.load(parcels)
    return parcels_of(fitted)


def _maps(
    imgs: Images, mesh: MeshSpec | None, estimator: BaseEstimator
) -> tuple[Space, list[Array]]:
    run = open_runs(imgs, load_meshes(mesh or getattr(estimator, "mesh", None))).good[0]
    blocks = (block for source in run.sources for block in source.read())
    maps = [np.nan_to_num(m.astype(float)) for block in blocks for m in np.moveaxis(block, -1, 0)]
    return run.sources[0].space, maps


def _volume(blocks: Iterator[Array], index: int) -> Array:
    return next(islice((volume for block in blocks for volume in block), index, None))


def _figure(axes: Axes) -> Figure:
    return axes.figure.figure  # the whole figure, also of a subfigure


@contextmanager
def _canvas(
    axes: Axes | None,
    output_file: FilePath | None,
    title: str | None,
    size: tuple[float, float],
    chart: bool = False,
) -> Iterator[Axes]:
    """The user's axes or new ones. A figure made here is closed once it is saved, or on failure."""
    own, keep = axes is None, False
    if not own and not isinstance(axes, Axes):
        raise TypeError("axes must be a single matplotlib Axes; the plot divides it as needed.")
    if axes is None:
        figure = plt.figure(figsize=size, layout="tight" if chart else None)
        height = 1 - (0.1 + 0.35 * bool(title)) / size[1]
        axes = figure.add_subplot() if chart else figure.add_axes((0, 0.05 / size[1], 1, height))
    try:
        yield axes
        if title:
            axes.set_title(title, parse_math=False)
        if output_file is not None:
            path, buffer = Path(output_file), io.BytesIO()
            _figure(axes).savefig(buffer, format=path.suffix[1:] or "png", dpi=130)
            write_file(path, buffer.getvalue())
        keep = output_file is None
    finally:
        if own and not keep:
            plt.close(_figure(axes))
