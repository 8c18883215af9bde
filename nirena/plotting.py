"""Plots. Each takes ``axes``, ``output_file`` and ``title``, and returns its figure.

``parcels`` is a fitted ``Parcellation`` or anything that ``Parcellation.load`` opens. For volumes,
``**options`` are ``bg_img``, ``cut_coords``, ``display_mode`` and ``alpha``, as in nilearn. Slices
in MNI space are drawn on its template, unless ``bg_img`` is given, or is None. With any other
option, nilearn's ``plot_img`` draws the slices.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain, islice
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from ._arguments.checks import check_amount
from ._arguments.settings import Params
from ._arguments.types import FilePath, Images, MeshSpec
from ._arguments.warning_log import warn
from ._drawing.canvas import canvas, figure_of
from ._drawing.curves import add_charts, tick_at
from ._drawing.figures import (
    BLUE,
    draw_moves,
    draw_parcels,
    draw_sizes,
    outline,
    undrawn_parcels_warning,
    views_of,
    with_anatomy,
)
from ._drawing.grids import (
    add_colorbar,
    add_panels,
    background_option,
    draw_grid,
    split_style,
    symmetric_style,
)
from ._drawing.maps import show
from ._drawing.matrices import draw_connectome
from ._drawing.values import Scale, draw_values
from ._estimators.curves import error_curves
from ._estimators.parcellation import Parcellation, parcels_of
from ._estimators.rena import FeatureGrouping, ReNA
from ._kernels.compiling import Array
from ._reading.opening import open_runs
from ._report.page import Report
from ._report.viewer.alone import build_page
from ._results.parcel_numbers import values_of
from ._results.parcels import Parcels
from ._spaces import Space, load_meshes
from .decoding._base import Decoder
from .decoding._evidence.pictures import Maps, chosen_labels, pattern_maps, weight_maps
from .decomposition import ParcelICA, components_of

__all__ = [
    "plot_approximation",
    "plot_components",
    "plot_connectome_matrix",
    "plot_error_curve",
    "plot_parcels",
    "plot_pattern",
    "plot_rounds",
    "plot_sizes",
    "plot_values",
    "plot_weights",
    "view_parcels",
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
    fitted = _fitted_parcels(parcels)
    undrawn_warning = undrawn_parcels_warning(fitted)
    if undrawn_warning:
        warn(undrawn_warning)

    with canvas(axes, output_file, title, (10, 3.6)) as axes:
        if moved_from is None:
            draw_parcels(fitted, axes, filled, with_anatomy(fitted, options))
        else:
            moved = _moved_features(fitted, _fitted_parcels(moved_from))
            draw_moves(fitted, moved, axes, options)
    return figure_of(axes)


def plot_values(
    parcels: Parcellation | Images,
    values: ArrayLike | pd.Series,
    *,
    threshold: float | None = None,
    cmap: str | Colormap | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    axes: Axes | None = None,
    output_file: FilePath | None = None,
    title: str | None = None,
    **options: Any,
) -> Figure:
    """A number for each parcel, on slices or on the cortex, with a colour bar.

    ``values`` is in the order of ``lut_``, or is a Series by name or label. NaN is grey. Parcels
    that are nearer to 0 than ``threshold`` are left out. Signed values get a symmetric scale.
    """
    fitted = _fitted_parcels(parcels)
    numbers, *others = values_of(values, fitted.lut).values()
    if others:
        raise ValueError(f"values has {1 + len(others)} columns of numbers. Pass one of them.")
    check_amount("threshold", threshold or 0)
    undrawn_warning = undrawn_parcels_warning(fitted)
    if undrawn_warning:
        warn(undrawn_warning)

    scale = Scale.of(numbers, cmap, vmin, vmax)
    n_views = len(views_of(fitted, {"bg_img": None}))
    with canvas(axes, output_file, title, (10, 0.6 + 2.8 * n_views)) as axes:
        draw_values(fitted, numbers, scale, threshold or 0, axes, options)
    return figure_of(axes)


def view_parcels(
    parcels: Parcellation | Images,
    values: ArrayLike | pd.Series | pd.DataFrame | FilePath | None = None,
    *,
    connectome: ArrayLike | pd.DataFrame | FilePath | None = None,
    bg_img: Images | None = None,
) -> Report:
    """A page in which to point at parcels. It shows in a notebook, and has ``save_as_html``.

    ``values`` is as for ``plot_values``, or is a table with any columns of numbers. With a
    ``connectome``, the brain shows the chosen parcel's connections. Tables and their files are
    matched by the parcels' names or labels; arrays are in the order of ``lut_``.
    """
    return build_page(_fitted_parcels(parcels), values, connectome, bg_img)


def _moved_features(parcels: Parcels, atlas: Parcels) -> Array:
    """For each feature, whether its label differs from that in the atlas."""
    atlas_labels = parcels.space.resampled(atlas.labels(), atlas.space, "moved_from")
    has_changed = atlas_labels != parcels.labels()
    return has_changed.ravel()[parcels.reader.sites]


def plot_connectome_matrix(
    matrix: ArrayLike,
    parcels: Parcellation | Images | pd.DataFrame,
    *,
    axes: Axes | None = None,
    output_file: FilePath | None = None,
    title: str | None = None,
) -> Figure:
    """A (parcels, parcels) matrix in the order of networks, with their blocks marked.

    Networks come from a ``network`` column, or from names like Schaefer's; without any, the order
    stays. ``parcels`` may also be their table, as ``load_study`` gives it.
    """
    lut = parcels if isinstance(parcels, pd.DataFrame) else _fitted_parcels(parcels).lut
    values = np.asarray(matrix, float)
    if values.shape != (len(lut), len(lut)):
        raise ValueError(
            f"matrix has the shape {values.shape}, but there are {len(lut)} parcels. Pass one "
            "connectome of these parcels."
        )
    with canvas(axes, output_file, title, (6.4, 5.2), chart=True) as axes:
        draw_connectome(values, lut if "color" in lut else lut.assign(color="0.5"), "", axes)
    return figure_of(axes)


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
    fitted = _fitted_parcels(parcels)
    space = fitted.reader.space
    run = open_runs(img, space.mesh).usable[0]
    if not 0 <= volume < run.n_volumes:
        raise ValueError(f"volume={volume}, but {run.name} has volumes 0 to {run.n_volumes - 1}.")

    features = np.nan_to_num(_volume_at(fitted.reader.blocks(run), volume))
    parcel_means = fitted.groups.reduce(features[None])[0]
    maps = [fitted.reader.scatter(features), fitted.paint(parcel_means)]
    names = ["Image", f"{fitted.groups.count:,} parcels"]

    user_style, options = split_style(options)
    style = _default_style(features) | user_style
    with canvas(axes, output_file, title, (10, 6.4)) as axes:
        panels = add_panels(axes, 2, 1, names)
        for panel, values in zip(panels, maps, strict=True):
            show(space, values, panel, style, options, focus=fitted.labels())
        add_colorbar(axes, style)
    return figure_of(axes)


def _default_style(values: Array) -> Params:
    """A colour scale for all but the extremes, which is symmetric if values are negative."""
    low, high = np.percentile(values, [1, 99])
    if low < 0:
        return symmetric_style(max(high, -low))
    return {"cmap": "viridis", "vmin": low, "vmax": high}


def plot_sizes(
    parcels: Parcellation | Images,
    *,
    axes: Axes | None = None,
    output_file: FilePath | None = None,
    title: str | None = None,
) -> Figure:
    """The distribution of sizes. Also takes a fitted ``ReNA`` or ``RefinedReNA``."""
    sizes = parcels.sizes_ if hasattr(parcels, "sizes_") else _fitted_parcels(parcels).groups.sizes
    with canvas(axes, output_file, title, (6, 3.6), chart=True) as axes:
        draw_sizes(sizes, axes)
    return figure_of(axes)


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

    counts, errors, curves = error_curves(estimator, np.asarray(X), n_clusters, axes is None)

    size = (4.2 * len(curves) + 4.2, 3.6)
    with canvas(axes, output_file, title, size, chart=True) as axes:
        for (name, shares), color in zip(errors.items(), ("gray", BLUE), strict=True):
            axes.semilogx(counts, shares, "o-", label=name, color=color)
        axes.legend(frameon=False)

        charts = {"Share of variance unexplained": axes} | add_charts(axes, counts, curves)
        for name, chart in charts.items():
            chart.set(xlabel="Number of parcels", ylabel=name)
            tick_at(chart, counts)
            chart.spines[["top", "right"]].set_visible(False)
    return figure_of(axes)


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
    has_colours_last = stack.shape[2] <= 4 < len(stack)
    if stack.ndim != 3 or np.ndim(image) < 2 or has_colours_last:
        raise ValueError(
            f"image has the shape {np.shape(image)}. Pass a 2-D array, or a stack of them with "
            "the samples or colours first."
        )

    shape = stack.shape[1:]
    X = stack.reshape(len(stack), -1)
    fits = _fit_each_round(ReNA(np.ones(shape, bool), n_clusters), X)

    names = [f"{X.shape[1]:,} pixels"]
    names += [f"Round {i + 1}: {fit.n_clusters_:,}" for i, fit in enumerate(fits)]
    style = {"cmap": "gray", "vmin": X[0].min(), "vmax": X[0].max(), "interpolation": "nearest"}
    with canvas(axes, output_file, title, (2.6 * len(names), 3.3)) as axes:
        image_panel, *round_panels = add_panels(axes, 1, len(names), names, leave_bar_room=False)
        image_panel.imshow(stack[0], **style)
        for panel, fit in zip(round_panels, fits, strict=True):
            approximation = fit.inverse_transform(fit.transform(X[:1]))
            panel.imshow(approximation.reshape(shape), **style)
            label_image = panel.imshow(fit.labels_.reshape(shape) + 1, visible=False)
            outline(label_image, "#e8a020")
    return figure_of(axes)


def _fit_each_round(rena: ReNA, X: Array) -> list[ReNA]:
    """Copies of ``rena`` that stopped after one round, after two, and so on to the last."""
    final_count = clone(rena).fit(X).n_clusters_
    fits: list[ReNA] = []
    while not fits or fits[-1].n_clusters_ > final_count:
        n_rounds = len(fits) + 1
        fits.append(clone(rena).set_params(n_iter=n_rounds).fit(X))
    return fits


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
    imgs = getattr(components, "components_img_", components)
    space, maps = _read_maps(imgs, mesh, components)
    names = [f"Component {i + 1}" for i in range(len(maps))]

    mask = np.any(maps, axis=0)
    mean = None
    if isinstance(components, ParcelICA):
        fitted = components_of(components)
        mask = fitted.reader.mask()
        mean = fitted.background
    shown = Maps(space, maps, names, background_option(space, mask, mean))
    return _plot_maps(shown, axes, output_file, title, options, n_columns)


def plot_weights(
    decoder: BaseEstimator,
    label: str | int | None = None,
    *,
    axes: Axes | None = None,
    output_file: FilePath | None = None,
    title: str | None = None,
    **options: Any,
) -> Figure:
    """The weights of a fitted decoder, ours or nilearn's: of one class, or of all.

    Ours are drawn in units of each voxel's deviation, as nilearn's are. They show what the model
    uses, noise included; ``plot_pattern`` shows where the signal is.
    """
    check_is_fitted(decoder, "coef_img_")
    if isinstance(decoder, Decoder):
        return _plot_maps(weight_maps(decoder, label), axes, output_file, title, options)

    labels = chosen_labels(list(decoder.coef_img_), label)
    space, maps = _read_maps([decoder.coef_img_[name] for name in labels], None, decoder)
    background = background_option(space, np.any(maps, axis=0), None)
    shown = Maps(space, maps, list(map(str, labels)), background)
    return _plot_maps(shown, axes, output_file, title, options)


def plot_pattern(
    decoder: Decoder,
    label: str | int | None = None,
    *,
    axes: Axes | None = None,
    output_file: FilePath | None = None,
    title: str | None = None,
    **options: Any,
) -> Figure:
    """The ``pattern_img_`` of a fitted decoder, which shows where the signal is."""
    check_is_fitted(decoder, "coef_img_")
    return _plot_maps(pattern_maps(decoder, label), axes, output_file, title, options)


def _plot_maps(
    maps: Maps,
    axes: Axes | None,
    output_file: FilePath | None,
    title: str | None,
    options: Params,
    n_columns: int = 2,
) -> Figure:
    n_columns = min(n_columns, len(maps.values))
    n_rows = ceil(len(maps.values) / n_columns)
    size = (5.2 * n_columns + 0.8, 2.2 * n_rows + 0.3)
    with canvas(axes, output_file, title, size) as axes:
        options = maps.options | options
        draw_grid(maps.space, maps.values, maps.names, n_columns, axes, options, maps.depth)
    return figure_of(axes)


def _fitted_parcels(parcels: Parcellation | Images) -> Parcels:
    estimator = parcels if isinstance(parcels, Parcellation) else Parcellation.load(parcels)
    return parcels_of(estimator)


def _read_maps(
    imgs: Images, mesh: MeshSpec | None, estimator: BaseEstimator
) -> tuple[Space, list[Array]]:
    """The space of the images, and each of their maps with NaN as 0."""
    meshes = load_meshes(mesh or getattr(estimator, "mesh", None))
    run = open_runs(imgs, meshes).usable[0]

    maps = []
    for source in run.sources:
        for block in source.read():
            for values in np.moveaxis(block, -1, 0):
                maps.append(np.nan_to_num(values.astype(float)))
    return run.sources[0].space, maps


def _volume_at(blocks: Iterator[Array], index: int) -> Array:
    """One volume of (volumes, features) blocks. The blocks after it are not read."""
    volumes = chain.from_iterable(blocks)
    from_index_on = islice(volumes, index, None)
    return next(from_index_on)
