"""The report on a spatial ICA."""

from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from .._arguments.sentences import Steps, program
from .._arguments.settings import Params
from .._arguments.types import Images
from .._drawing.figures import BLUE
from .._drawing.grids import background_option, draw_grid
from .._drawing.maps import background_of
from .._report.methods import steps_of_use
from .._report.page import Report, methods, note, page, picture, table, warnings_in
from .._report.runs import input_table
from .component_check import ComponentCheck
from .components import Components

_UNSTABLE = 0.8
_SIZE = 5.6, 2.1  # inches
_SLOW = 0.1  # hertz; networks have most of their power below it
_CAPTION = (
    "A network lies in grey matter, in a few smooth patches, and has most of its power under "
    "0.1 Hz. An artefact follows the brain's edge, ventricles, vessels or slices, or has spikes or "
    "fast power. Stability is a map's mean "
    "correlation with its match in the other starts: near 1 if they all find it."
)


def build_report(
    components: Components,
    params: Params,
    anatomy: Images | None,
    check: ComponentCheck | None,
    regressed: tuple[Steps, ...] = (),
) -> Report:
    """``regressed`` has the steps of each run whose results are written."""
    warnings = _warnings(components, params)
    try:
        pictures = _pictures(components, anatomy)
    except ValueError as error:  # CIFTI maps that were loaded without their meshes
        pictures = [""] * len(components.maps)
        warnings.append(f"No picture: {error}")
    rows = (_row(components, place, drawn, check) for place, drawn in enumerate(pictures))
    settings = params | vars(components.reader.cleaning)
    provenance = components.provenance
    steps = _origin(components)
    if regressed:
        steps += steps_of_use(provenance, regressed, "The subjects' results")
    elif check:
        steps += steps_of_use(provenance, check.steps, "The time courses that are shown")
    sections = {
        "Warnings": warnings_in(warnings),
        "Components": note(_CAPTION) + note(_source(check)) + "".join(rows),
        "Methods": methods(" ".join(steps)),
        "Settings": table((key, value) for key, value in settings.items() if value is not None),
        "Inputs": input_table(provenance),
    }
    return page("ICA report", sections)


def _warnings(components: Components, params: Params) -> list[str]:
    warnings = list(components.provenance.warnings)
    space = components.reader.space
    mask = components.reader.mask()
    if space.on_mesh(mask).any() and space.as_volume(mask) and not space.as_hemispheres(mask):
        warnings.append("The cortex is not drawn, as it needs its meshes: pass mesh=(left, right).")
    unstable = 1 + np.flatnonzero(components.stability < _UNSTABLE)
    if len(unstable):
        numbers = ", ".join(map(str, unstable))
        warning = f"These components have a stability under {_UNSTABLE}: {numbers}."
        if params.get("solver") != "picard":
            warning += " solver='picard' (--solver picard) is often more stable."
        warnings.append(warning)
    return warnings


def _pictures(components: Components, anatomy: Images | None) -> list[str]:
    reader = components.reader
    options = background_option(reader.space, reader.mask(), components.background)
    if anatomy is not None and options:
        options["bg_img"] = background_of(anatomy)
    pictures = []
    for place, values in enumerate(components.maps):
        draw = partial(draw_grid, reader.space, [reader.scatter(values)], [""], 1, options=options)
        pictures.append(picture(f"Component {place + 1}", _SIZE, draw))
    return pictures


def _source(check: ComponentCheck | None) -> str:
    if check is None:
        return "For time courses, spectra and variance, pass runs to generate_report."
    runs = "that run" if check.n_runs == 1 else f"{check.n_runs} runs, averaged"
    return f"Time courses are of {Path(check.name).name}. Spectra and variance are of {runs}."


def _row(components: Components, place: int, drawn: str, check: ComponentCheck | None) -> str:
    facts = [f"<b>Component {place + 1}</b>"]
    if np.isfinite(components.stability[place]):
        facts.append(f"stability {components.stability[place]:.2f}")
    if check:
        facts.append(f"{check.explained[place]:.1%} of the variance")
        if check.t_r and check.frequencies[-1] > _SLOW:
            slow = check.spectra[check.frequencies < _SLOW, place].sum()
            facts.append(f"{slow:.0%} of its power under {_SLOW} Hz")
        drawn += picture("Its time course and spectrum", _SIZE, partial(_draw_course, check, place))
    return f'<p>{", ".join(facts)}</p><div class="slices">{drawn}</div>'


def _draw_course(check: ComponentCheck, place: int, axes: Axes) -> None:
    axes.set_axis_off()
    upper, lower = (axes.inset_axes((0.06, bottom, 0.9, 0.3)) for bottom in (0.68, 0.18))
    times = np.arange(len(check.courses)) * (check.t_r or 1)
    upper.plot(times, check.courses[:, place], color=BLUE, linewidth=0.8)
    lower.fill_between(check.frequencies, check.spectra[:, place], color=BLUE, linewidth=0)
    lower.set_ylim(0)
    units = ("Time (s)", "Frequency (Hz)") if check.t_r else ("Volume", "Cycles per volume")
    for panel, unit, end in zip([upper, lower], units, [times, check.frequencies], strict=True):
        panel.set(xlim=(0, end[-1]), yticks=[])
        panel.set_xlabel(unit, size=8, labelpad=0)
        panel.tick_params(labelsize=8, pad=1)
        panel.spines[["top", "right", "left"]].set_visible(False)


def _origin(components: Components) -> Steps:
    provenance = components.provenance
    if provenance.steps:
        return provenance.steps
    if provenance.origin:
        return provenance.origin, f"They were used in {program()}."
    count = len(components.maps)
    return (f"An earlier release of nirena found these {count} maps, and kept no record of how.",)
