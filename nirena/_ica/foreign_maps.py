"""Anybody's spatial maps as components, and components on the grid of a run."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from .._arguments.settings import Cleaning
from .._arguments.types import Images
from .._arguments.warning_log import warn
from .._files.space_names import space_name_of
from .._kernels.compiling import Array
from .._reading.reader import Reader
from .._reading.runs import Run
from .._results.provenance import Provenance
from .._spaces import Space
from .._spaces.vertices.meshes import Meshes
from .components import Components
from .map_sources import open_map_sources

_LEAST_REACHED = 0.85  # of the mask


def open_maps(
    imgs: Images, mesh: Meshes | None, mask: tuple[Space, Array] | None, cleaning: Cleaning
) -> Components:
    """On the grid of the mask, or else within what is not zero in every map."""
    sources = open_map_sources(getattr(imgs, "components_img_", imgs), mesh)
    name = sources[0].name
    space = mask[0] if mask else sources[0].space
    if cleaning.target_affine is not None:
        space = space.regrid(cleaning.target_affine, cleaning.target_shape)
    blocks = [
        _resampled(source.zeroed(block), source.space, space, source.name)
        for source in sources
        for block in source.read()
    ]
    values = np.concatenate(blocks, axis=-1)
    is_inside = space.resampled(mask[1], mask[0], "the mask") if mask else values.any(axis=-1)
    maps = np.ascontiguousarray(values[is_inside].T)

    _check_independent(maps, name)
    is_reached = space.nearest_sites(sources[0].space, name)[is_inside.ravel()] >= 0
    if is_reached.mean() < _LEAST_REACHED:
        warn(
            f"{name} reaches only {is_reached.mean():.0%} of the mask. Check that both are in one "
            "space."
        )
    if not mask and np.mean(maps == 0) > 0.5:
        warn(
            f"the maps of {name} look thresholded, so dual regression fills only the places that "
            "some map has. For the whole brain, pass mask."
        )
    return Components(
        reader=Reader(space, np.flatnonzero(is_inside), cleaning),
        maps=maps,
        stability=np.full(len(maps), np.nan),
        provenance=Provenance(
            loaded_from=name,
            space_name=space_name_of(name),
            origin=f"The {len(maps)} spatial maps were those of {Path(name).name}.",
        ),
    )


def on_grid_of(run: Run, components: Components) -> Components:
    """As in nilearn's ``NiftiMapsMasker``, the maps move and the data stay."""
    reader = components.reader
    space = reader.space_of(run.sources[0])
    if space.kind != reader.space.kind or reader.space.lines_up_with(space):
        return components
    is_inside = space.resampled(reader.mask(), reader.space, run.name)
    if not is_inside.any():
        raise ValueError(f"{run.name} does not overlap the maps. Bring both into one space.")

    # Dividing by the resampled mask keeps the zeros around it from dimming the edge.
    with_mask = np.vstack([components.maps, np.ones(len(reader.sites), np.float32)])
    values = _resampled(reader.scatter(with_mask), reader.space, space, run.name)[is_inside].T
    reader = replace(reader, space=space, sites=np.flatnonzero(is_inside))
    return replace(components, reader=reader, maps=values[:-1] / values[-1], background=None)


def _check_independent(maps: Array, name: str) -> None:
    """Maps may add up to a constant, which the regression then does without."""
    flat = 1 + np.flatnonzero(np.ptp(maps, axis=1) == 0)
    if len(flat):
        raise ValueError(
            f"map {flat[0]} of {name} is the same throughout the mask. Leave it out, pass a larger "
            "mask, or bring the maps and the mask into one space."
        )
    unit_maps = maps / maps.std(axis=1, dtype=float, keepdims=True)
    moments = unit_maps @ unit_maps.T / maps.shape[1]
    if np.linalg.eigvalsh(moments)[0] < 1e-9:
        warn(
            f"some maps of {name} are sums of the others, or repeat them, so their time courses "
            "are arbitrary. Leave those out."
        )


def _resampled(block: Array, source: Space, target: Space, name: str) -> Array:
    """(*shape, maps), as float32. Between grids that do not line up, it is linear."""
    maps = np.moveaxis(block.astype(np.float32), -1, 0)
    if source.kind != target.kind or target.lines_up_with(source):
        return np.stack([target.resampled(values, source, name) for values in maps], axis=-1)
    return np.stack([target.linear(values, source) for values in maps], axis=-1)
