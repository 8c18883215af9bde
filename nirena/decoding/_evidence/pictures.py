"""A decoder's maps, ready to be drawn."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from nibabel.affines import voxel_sizes
from scipy import ndimage

from ..._arguments.checks import check_choice
from ..._arguments.settings import Params
from ..._drawing.grids import background_option
from ..._kernels.compiling import Array
from ..._reading.reader import Reader
from ..._spaces import Space, open_sources
from .._base import Decoder

_DEEP = 8  # millimetres


class Maps(NamedTuple):
    """On a space, with the option that puts them on anatomy."""

    space: Space
    values: list[Array]
    names: list[str]
    options: Params
    depth: Array | None = None  # from 0 at the edge of the mask to 1, to keep the cuts inside


def pattern_maps(decoder: Decoder, label: Any = None) -> Maps:
    if not hasattr(decoder, "pattern_img_"):
        raise ValueError(
            "this decoder has no pattern: only a ParcelDecoder or ParcelDecoderRegressor has one, "
            "from a fit with this release. Fit it again, or use plot_weights."
        )
    return _maps(decoder, decoder.pattern_img_, label, scales=None)


def weight_maps(decoder: Decoder, label: Any = None) -> Maps:
    """In units of each feature's deviation, where the fit has recorded that."""
    return _maps(decoder, decoder.coef_img_, label, decoder._deviations)


def chosen_labels(labels: Sequence[Any], label: Any) -> list[Any]:
    if label is None:
        return list(labels)
    check_choice("label", label, list(labels))
    return [label]


def _maps(decoder: Decoder, images: Params, label: Any, scales: Array | None) -> Maps:
    reader = decoder._reader
    labels = chosen_labels(list(images), label)
    factors = 1 if scales is None else reader.scatter(scales)
    sources = (open_sources(images[name], reader.space.mesh)[0] for name in labels)
    values = [np.asarray(source.first_map() * factors, float) for source in sources]
    options = background_option(
        reader.space, reader.mask(), decoder._background, decoder._space_name
    )
    return Maps(reader.space, values, list(map(str, labels)), options, _depth(reader))


def _depth(reader: Reader) -> Array | None:
    voxels = reader.space.as_volume(reader.mask()) if reader.space.kind == "volume" else None
    if not voxels:
        return None
    mask, affine = voxels
    rim = [(int(length > 1),) * 2 for length in mask.shape]
    millimetres = ndimage.distance_transform_edt(np.pad(mask, rim), voxel_sizes(affine))
    inside = tuple(slice(width, width + n) for (width, _), n in zip(rim, mask.shape, strict=True))
    return np.asarray(millimetres[inside].clip(max=_DEEP) / _DEEP)
