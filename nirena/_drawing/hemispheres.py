"""Draw hemispheres as flat images of vertex values, so that labels are never blended."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from .._arguments.settings import Params
from .._kernels.compiling import Array
from .._spaces.vertices.meshes import Mesh

_PIXELS = 480  # along the longer side of a view
_FROM_LEFT = -1
_FROM_RIGHT = 1


def show_hemispheres(
    hemispheres: dict[str, tuple[Mesh, Array]], axes: Axes, style: Params, options: Params
) -> list[AxesImage]:
    """Draw the lateral and the medial view of each (mesh, values), and return their images."""
    if "mesh" in options:
        raise ValueError("a mesh is given when loading, as in Parcellation.load(files, mesh=...).")
    if options:
        raise ValueError(f"{', '.join(options)} is for slices of a volume, not for a surface.")
    if not hemispheres:
        raise ValueError("drawing cortical data needs their mesh. Pass mesh= when loading.")

    axes.set_axis_off()
    views = views_of_sides(hemispheres)
    images = []
    for position, (side, seen_from, name) in enumerate(views):
        mesh, values = hemispheres[side]
        panel = axes.inset_axes((position / len(views), 0.1, 1 / len(views), 0.9))
        images.append(_show_view(mesh, values, seen_from, panel, style))
        panel.text(0.5, -0.02, name, ha="center", va="top", transform=panel.transAxes)
        panel.set_axis_off()
    return images


def views_of_sides(sides: Iterable[str]) -> list[tuple[str, int, str]]:
    """For each view, its hemisphere, from where it is seen, and its name."""
    views = []
    for side in sides:
        lateral_from = _FROM_LEFT if side == "left" else _FROM_RIGHT
        for seen_from in _FROM_LEFT, _FROM_RIGHT:
            aspect = "lateral" if seen_from == lateral_from else "medial"
            views.append((side, seen_from, f"{side} {aspect}"))
    return views


def _show_view(mesh: Mesh, values: Array, seen_from: int, panel: Axes, style: Params) -> AxesImage:
    """Draw the grey cortex, the values, and then the shadows. Returns the image of the values."""
    vertices, light = render(mesh, seen_from)
    is_outside = vertices < 0

    cortex = np.ma.array(np.full(vertices.shape, 0.85), mask=is_outside)
    panel.imshow(cortex, cmap="gray", vmin=0, vmax=1)

    pixels = values[vertices]
    shown = np.ma.array(pixels, mask=is_outside | (pixels == 0))
    image = panel.imshow(shown, interpolation="nearest", **style)

    shadows = np.zeros((*vertices.shape, 4))  # black, of varying opacity
    shadows[..., 3] = 0.55 * (1 - light) * ~is_outside
    panel.imshow(shadows)
    return image


def render(mesh: Mesh, seen_from: int) -> tuple[Array, Array]:
    """For each pixel, the nearest vertex of the surface in front (or -1), and its lighting."""
    # From (x, y, z) to (down the picture, across it, towards the viewer).
    points = np.asarray(mesh.coordinates, float)[:, [2, 1, 0]] * [-1, seen_from, seen_from]
    points -= points.min(axis=0)

    nearness = points[mesh.faces, 2].mean(axis=1)
    faces = mesh.faces[np.argsort(nearness)]
    corners = points[faces]
    edges = corners - np.roll(corners, 1, axis=1)

    normals = np.cross(edges[:, 0], edges[:, 1])
    light = np.abs(normals[:, 2]) / (np.linalg.norm(normals, axis=1) + 1e-30)

    front = _front_corners(corners, edges, extent=points[:, :2].max(axis=0))
    vertices = np.where(front < 0, -1, faces.ravel()[front])
    return vertices, light[front // 3]


def _front_corners(corners: Array, edges: Array, extent: Array) -> Array:
    """For each pixel, ``3 * face + corner`` of the nearest corner of the face in front, or -1.

    ``corners`` and ``edges`` are (faces, 3, 3), sorted from back to front, so the largest number
    is in front. Each face is sampled more finely than the pixels.
    """
    pixels_per_mm = _PIXELS / extent.max()
    shape = tuple((extent * pixels_per_mm).astype(int) + 2)
    longest_edges = np.linalg.norm(edges[..., :2], axis=2).max(axis=1)
    steps_of_face = np.ceil(1.5 * pixels_per_mm * longest_edges).astype(int) + 1

    front = np.full(shape, -1)
    for n_steps in np.unique(steps_of_face):
        faces = np.flatnonzero(steps_of_face == n_steps)
        weights = _corner_weights(n_steps)
        pixels = np.rint(weights @ corners[faces, :, :2] * pixels_per_mm).astype(int)
        nearest_corners = 3 * faces[:, None] + weights.argmax(axis=1)
        np.maximum.at(front, (pixels[..., 0], pixels[..., 1]), nearest_corners)
    return front


def _corner_weights(n_steps: int) -> Array:
    """The (points, 3) weights of a triangle's corners that give an even grid of points on it."""
    high, low = np.tril_indices(n_steps + 1)
    return np.column_stack([n_steps - high, high - low, low]) / n_steps
