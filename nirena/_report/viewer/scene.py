"""All that the viewer shows, as JSON. ``script/scene.js`` has its types."""

import base64
from collections.abc import Mapping

import numpy as np
import pandas as pd
from isal import isal_zlib
from matplotlib.colors import to_hex

from ..._arguments.settings import Params
from ..._drawing.hemispheres import render, views_of_sides
from ..._drawing.matrices import strong_limit
from ..._drawing.slices import UprightVolume
from ..._drawing.values import Scale
from ..._kernels.compiling import Array
from ..._results.atlases.network_names import networks_of
from ..._results.parcels import Parcels
from .voxels import Voxels

MOST_VIEWED = 2**16 - 1  # parcels
_LEVELS = 64  # of a colour scale
_STEPS = 2**15 - 1  # that a connectome's largest value is cut into
_LEAST_STEPS = 100  # in a typical value
_MISSING_STEP = -(2**15)


def scene_of(
    parcels: Parcels,
    values: Mapping[str, Array],
    connectomes: Mapping[str, Array],
    background: UprightVolume | None,
) -> Params:
    codes = parcels.paint(1 + np.arange(parcels.groups.count, dtype=np.uint16))
    cortex = _cortex(parcels, codes)
    voxels = parcels.space.as_volume(codes)
    volume = None
    if voxels and voxels[0].any():
        volume = _volume(Voxels.of(UprightVolume.of(*voxels), background), parcels.groups.count)
    if not cortex and not volume:
        raise ValueError(
            "drawing cortical data needs their mesh. Pass mesh= (--mesh) when loading."
        )
    return {
        "parcels": _parcels(parcels),
        "volume": volume,
        "cortex": cortex,
        "values": [_values(name, numbers) for name, numbers in values.items()],
        "connectomes": [_connectome(name, matrix) for name, matrix in connectomes.items()],
    }


def _packed(values: Array, dtype: str) -> str:
    content = isal_zlib.compress(np.ascontiguousarray(values, dtype).tobytes(), 2)
    return base64.b64encode(content).decode()


def _parcels(parcels: Parcels) -> Params:
    lut = parcels.lut
    networks = networks_of(lut)
    numbers = np.zeros(len(lut)) if networks is None else pd.factorize(networks)[0]
    on_mesh = parcels.space.on_mesh(parcels.reader.mask())
    rows = parcels.groups.labels[parcels.reader.order]
    shares_on_mesh = np.bincount(rows, on_mesh) / parcels.groups.sizes
    centres = lut[["x", "y", "z"]].to_numpy(float)
    return {
        "labels": lut["index"].tolist(),
        "names": lut["name"].astype(str).tolist(),
        "colors": list(map(to_hex, lut["color"])),
        "networks": None if networks is None else networks.tolist(),
        "facts": list(map(_facts, parcels.groups.sizes, shares_on_mesh, centres)),
        "order": np.argsort(numbers, kind="stable").tolist(),
    }


def _facts(size: int, share_on_mesh: float, centre: Array) -> str:
    one, many = ("vertex", "vertices") if share_on_mesh else ("voxel", "voxels")
    if 0 < share_on_mesh < 1:
        many = "voxels and vertices"
    facts = f"{size:,} {one if size == 1 else many}"
    if np.isfinite(centre).all():
        facts += f" around {', '.join(str(round(each)) for each in centre)} mm"
    return facts


def _volume(voxels: Voxels, count: int) -> Params:
    return {
        "shape": voxels.codes.shape,
        "voxelSizes": np.linalg.norm(voxels.affine[:3, :3], axis=0).tolist(),
        "affine": voxels.affine[:3].tolist(),
        "codes": _packed(voxels.codes, "<u2"),
        "greyShape": voxels.greys.shape,
        "greys": _packed(voxels.greys, "u1"),
        "anchors": voxels.anchors(count),
    }


def _cortex(parcels: Parcels, codes: Array) -> list[Params]:
    hemispheres = parcels.space.as_hemispheres(codes)
    views = []
    for side, seen_from, name in views_of_sides(hemispheres):
        mesh, own_codes = hemispheres[side]
        vertices, light = render(mesh, seen_from)
        is_inside = vertices >= 0
        greys = 8 * np.rint(14 + 17 * light) * is_inside  # in steps, which compress well
        views.append(
            {
                "name": name.capitalize(),
                "width": vertices.shape[1],
                "height": vertices.shape[0],
                "codes": _packed(own_codes[vertices] * is_inside, "<u2"),
                "light": _packed(greys, "u1"),
            }
        )
    return views if any(own.any() for _, own in hemispheres.values()) else []


def _scale(scale: Scale) -> Params:
    colors = scale.cmap((np.arange(_LEVELS) + 0.5) / _LEVELS)
    return {"low": scale.vmin, "high": scale.vmax, "colors": list(map(to_hex, colors))}


def _values(name: str, values: Array) -> Params:
    numbers = [float(f"{value:.6g}") if np.isfinite(value) else None for value in values]
    return {"name": name, "numbers": numbers, "scale": _scale(Scale.of(values))}


def _connectome(name: str, matrix: Array) -> Params:
    """In two bytes for each connection, unless a few are so large that the rest would be lost."""
    limit = strong_limit(matrix)
    scale = Scale.of(np.array([-limit, limit]))
    is_known = np.isfinite(matrix)
    largest = np.abs(matrix[is_known & ~np.eye(len(matrix), dtype=bool)]).max(initial=0)
    step = (1 if 0.1 < largest < 1 else largest or 1) / _STEPS
    steps = np.where(is_known, np.rint(matrix / step).clip(-_STEPS, _STEPS), _MISSING_STEP)
    typical = np.median(np.abs(matrix[is_known & (matrix != 0)])) if largest else np.inf
    is_exact = bool(typical < _LEAST_STEPS * step)

    numbers = matrix if is_exact else steps
    is_symmetric = np.array_equal(numbers, numbers.T, equal_nan=True)
    stored = numbers[np.tril_indices(len(numbers))] if is_symmetric else numbers
    return {
        "name": name,
        "steps": _packed(stored, "<f4" if is_exact else "<i2"),
        "step": None if is_exact else float(step),
        "diagonal": [float(f"{v:.6g}") if np.isfinite(v) else None for v in matrix.diagonal()],
        "isSymmetric": is_symmetric,
        "scale": _scale(scale) | {"isClipped": bool(largest > limit)},
    }
