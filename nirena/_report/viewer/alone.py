"""The viewer as a page of its own."""

from pathlib import PurePath
from typing import Any

from ..._arguments.types import Images
from ..._arguments.warning_log import collect_warnings, warn
from ..._drawing.figures import undrawn_parcels_warning
from ..._drawing.maps import background_of
from ..._results.parcel_numbers import matrix_of, values_of
from ..._results.parcels import Parcels
from ..._signals.quality_check import MOST_PARCELS
from ..brains import parcel_pictures
from ..page import Report, note, page, warnings_in
from .embedding import still, too_large, viewer


def build_page(parcels: Parcels, values: Any, connectome: Any, anatomy: Images | None) -> Report:
    count = parcels.groups.count
    with collect_warnings() as warnings:
        by_name = {} if values is None else values_of(values, parcels.lut)
        connectomes = {}
        if connectome is not None and count > MOST_PARCELS:
            warn(too_large(count))
        elif connectome is not None:
            connectomes["Connection"] = matrix_of(connectome, parcels.lut)
        undrawn = undrawn_parcels_warning(parcels)
        if undrawn:
            warn(undrawn)

    background = None if anatomy is None else background_of(anatomy)
    shown = viewer(parcels, background, by_name, connectomes)
    stills = parcel_pictures(parcels, background, axes=(2,)) + note("The viewer needs JavaScript.")
    name = parcels.provenance.loaded_from
    title = PurePath(name).name if name else f"{count:,} parcels"
    return page(title, {"": warnings_in(warnings) + shown + still(stills)})
