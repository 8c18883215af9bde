"""The report on a spatial ICA."""

from functools import partial
from importlib.metadata import version

import numpy as np

from .._arguments.settings import Params
from .._arguments.types import Images
from .._drawing.grids import background_option, draw_grid
from .._drawing.maps import background_of
from .._results.components import Components
from .methods import describe_steps
from .page import Report, methods, note, page, picture, table, warnings_in

_UNSTABLE = 0.8
_CAPTION = (
    "Maps are in standard deviations. Stability is a map's mean correlation with its match in "
    "the other starts: near 1 if they all find it."
)


def build_report(components: Components, params: Params, anatomy: Images | None) -> Report:
    warnings = _warnings(components)
    try:
        pictures = _pictures(components, anatomy)
    except ValueError as error:  # CIFTI maps that were loaded without their meshes
        pictures = ""
        warnings.append(f"No picture: {error}")
    settings = params | vars(components.reader.cleaning)
    inputs = [(name, f"{n_volumes} volumes") for name, n_volumes in components.provenance.inputs]
    sections = {
        "Warnings": warnings_in(warnings),
        "Components": f'{note(_CAPTION)}<div class="slices">{pictures}</div>',
        "Methods": methods(_describe(components)),
        "Settings": table((key, value) for key, value in settings.items() if value is not None),
        "Inputs": table(inputs) if inputs else "",
    }
    return page("ICA report", sections)


def _warnings(components: Components) -> list[str]:
    warnings = list(components.provenance.warnings)
    space = components.reader.space
    mask = components.reader.mask()
    if space.on_mesh(mask).any() and space.as_volume(mask) and not space.as_hemispheres(mask):
        warnings.append("The cortex is not drawn, as it needs its meshes: pass mesh=(left, right).")
    unstable = 1 + np.flatnonzero(components.stability < _UNSTABLE)
    if len(unstable):
        numbers = ", ".join(map(str, unstable))
        warnings.append(f"These components have a stability under {_UNSTABLE}: {numbers}.")
    return warnings


def _pictures(components: Components, anatomy: Images | None) -> str:
    reader = components.reader
    options = background_option(reader.space, reader.mask(), components.background)
    if anatomy is not None and options:
        options["bg_img"] = background_of(anatomy)
    pictures = []
    for place, stability in enumerate(components.stability):
        name = f"Component {place + 1}"
        if np.isfinite(stability):
            name += f", stability {stability:.2f}"
        values = reader.scatter(components.maps[place])
        draw = partial(draw_grid, reader.space, [values], [name], 1, options=options)
        pictures.append(picture(name, (5.6, 2.2), draw))
    return "".join(pictures)


def _describe(components: Components) -> str:
    provenance = components.provenance
    data = f" from {provenance.n_volumes} volumes" if provenance.inputs else ""
    origin = (
        f"{len(components.maps)} spatial independent components were estimated{data} with FastICA "
        f"in nirena {version('nirena')}, starting from parcel signals (Hoyos-Idrobo et al., 2019)."
    )
    cleaning = vars(components.reader.cleaning) | {"standardize": None}
    return " ".join([origin, *describe_steps(cleaning, provenance)])
