"""The report on a spatial ICA."""

from functools import partial
from html import escape
from importlib.metadata import version

import numpy as np

from .._arguments.settings import Params
from .._arguments.types import Images
from .._drawing.grids import backdrop, draw_grid
from .._drawing.maps import background_of
from .._results.components import Components
from .page import CITATION, Report, page, picture, table, warnings_in
from .parcels import steps_of

_UNSTABLE = 0.8


def build_report(components: Components, params: Params, anatomy: Images | None) -> Report:
    reader, facts = components.reader, components.facts
    mask, pictures = reader.mask(), []
    options = backdrop(reader.space, mask, components.background)
    options |= {"bg_img": background_of(anatomy)} if anatomy is not None and options else {}
    notes = list(facts.notes)
    has_vertices = reader.space.on_mesh(mask).any()
    if has_vertices and reader.space.as_volume(mask) and not reader.space.as_hemispheres(mask):
        notes.append("The cortex is not drawn, as it needs its meshes: pass mesh=(left, right).")
    try:
        for i, (values, stability) in enumerate(
            zip(components.maps, components.stability, strict=True), 1
        ):
            name = f"Component {i}" + f", stability {stability:.2f}" * bool(np.isfinite(stability))
            draw = partial(
                draw_grid, reader.space, [reader.scatter(values)], [name], 1, options=options
            )
            pictures.append(picture(name, (5.6, 2.2), draw))
    except ValueError as error:  # CIFTI maps that were loaded without their meshes
        notes.append(f"No picture: {error}")
    if unstable := np.flatnonzero(components.stability < _UNSTABLE).tolist():
        numbers = ", ".join(str(i + 1) for i in unstable)
        notes.append(f"These components have a stability under {_UNSTABLE}: {numbers}.")
    note = (
        "Maps are in standard deviations. Stability is a map's mean correlation with its match in "
        "the other starts: near 1 if they all find it."
    )
    data = f" from {sum(n for _, n in facts.read)} volumes" * bool(facts.read)
    methods = [
        f"{len(components.maps)} spatial independent components were estimated{data} with FastICA "
        f"in nirena {version('nirena')}, starting from parcel signals (Hoyos-Idrobo et al., 2019).",
        *steps_of(vars(reader.cleaning) | {"standardize": None}, facts),
    ]
    sections = {
        "Warnings": warnings_in(notes),
        "Components": f'<p class="note">{note}</p><div class="slices">{"".join(pictures)}</div>',
        "Methods": f"<p>{escape(' '.join(methods))}</p><p>{CITATION}</p>",
        "Settings": table(
            (k, v) for k, v in (params | vars(reader.cleaning)).items() if v is not None
        ),
        "Inputs": table((name, f"{n} volumes") for name, n in facts.read) if facts.read else "",
    }
    return page("ICA report", sections)
