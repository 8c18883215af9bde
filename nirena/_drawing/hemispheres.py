"""Draw hemispheres as flat images of vertex values, so that labels are never blended."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from .._arguments.settings import Params
from .._core.kernels import Array
from .._spaces.meshes import Mesh

_PIXELS = 480


def show_hemispheres(
    parts: dict[str, tuple[Mesh, Array]], axes: Axes, style: Params, options: Params
) -> list[AxesImage]:
    """The lateral and the medial view of each (mesh, values), side by side."""
    if options:
        raise ValueError(f"{', '.join(options)} is for slices of a volume, not for a surface.")
    if not parts:
        raise ValueError("drawing cortical data needs their mesh. Pass mesh= when loading.")
    axes.set_axis_off()
    views = [(side, seen_from) for side in parts for seen_from in (-1, 1)]
    images = []
    for place, (side, seen_from) in enumerate(views):
        mesh, values = parts[side]
        vertices, light = _render(mesh, seen_from)
        panel = axes.inset_axes((place / len(views), 0.1, 1 / len(views), 0.9))
        outside, zero = vertices < 0, np.zeros(vertices.shape)
        panel.imshow(np.ma.array(zero + 0.85, mask=outside), cmap="gray", vmin=0, vmax=1)
        shown = np.ma.array(values[vertices], mask=outside | (values[vertices] == 0))
        images.append(panel.imshow(shown, interpolation="nearest", **style))
        panel.imshow(np.dstack([zero, zero, zero, 0.55 * (1 - light) * ~outside]))
        view = "lateral" if (seen_from < 0) == (side == "left") else "medial"
        panel.text(0.5, -0.02, f"{side} {view}", ha="center", va="top", transform=panel.transAxes)
        panel.set_axis_off()
    return images


def _render(mesh: Mesh, seen_from: int) -> tuple[Array, Array]:
    """For each pixel, the nearest vertex of the surface in front (or -1), and its lighting.

    Triangles are sampled more finely than pixels, and painted from back to front.
    """
    points = np.asarray(mesh.coordinates, float)[:, [2, 1, 0]] * [-1, seen_from, seen_from]
    points -= points.min(axis=0)
    faces = mesh.faces[np.argsort(points[mesh.faces, 2].mean(axis=1))]
    corners = points[faces]
    sides = corners - np.roll(corners, 1, axis=1)
    normals = np.cross(sides[:, 0], sides[:, 1])
    light = np.abs(normals[:, 2]) / (np.linalg.norm(normals, axis=1) + 1e-30)
    scale = _PIXELS / points[:, :2].max()
    shape = tuple((points[:, :2].max(axis=0) * scale).astype(int) + 2)
    steps = (
        np.ceil(1.5 * scale * np.linalg.norm(sides[..., :2], axis=2).max(axis=1)).astype(int) + 1
    )
    front = np.full(shape, -1)  # 3 * face + corner, so that the largest is in front
    for n in np.unique(steps):
        chosen = np.flatnonzero(steps == n)
        high, low = np.tril_indices(n + 1)
        weights = np.column_stack([n - high, high - low, low]) / n
        pixels = np.rint(weights @ corners[chosen, :, :2] * scale).astype(int)
        np.maximum.at(
            front, (pixels[..., 0], pixels[..., 1]), 3 * chosen[:, None] + weights.argmax(axis=1)
        )
    return np.where(front < 0, -1, faces.ravel()[front]), light[front // 3]
