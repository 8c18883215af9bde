"""One self-contained HTML page about a parcellation."""

from functools import partial

import numpy as np
import pandas as pd

from .._arguments.settings import Settings
from .._drawing.figures import draw_sizes, undrawn_parcels_warning
from .._drawing.slices import UprightVolume
from .._results.parcels import Parcels
from .._results.provenance import Provenance
from .._signals.connectomes import MEASURES
from .._signals.quality_check import QualityCheck
from .brains import brain_section, moves_picture, swatch
from .connectomes import connectome_picture
from .evidence import evidence
from .methods import steps_of_use
from .page import MAX_ROWS, Report, methods, page, picture, row, table, warnings_in
from .runs import input_table, run_table

_FROM_THE_FIT = "The signal of a parcel was the mean over its elements, in the data of the fit."


def build_report(
    parcels: Parcels,
    settings: Settings,
    check: QualityCheck | None = None,
    background: UprightVolume | None = None,
    validation: pd.DataFrame | None = None,
) -> Report:
    warnings = _warnings(parcels, check)
    matrix = check.mean.matrix() if check else None
    connectomes = {MEASURES[check.measure].label: matrix} if check and matrix is not None else {}
    try:
        pictures = brain_section(parcels, background, (2, 1, 0), {}, connectomes)
    except ValueError as error:  # a label file that came without its mesh
        pictures = ""
        warnings.append(f"No picture: {error}")
    saved = settings.saved()
    steps = parcels.provenance.history(parcels.groups.count)
    if check:
        steps += steps_of_use(parcels.provenance, check.steps, "The signals of the parcels")
    connectome = ""
    if check and matrix is not None:
        source = check.source or "the mean over runs, in Fisher's z"
        connectome = connectome_picture(matrix, parcels.lut, check.measure, source, bool(pictures))
        if not any(check.steps):
            steps += (_FROM_THE_FIT,)
        steps += (MEASURES[check.measure].step,)
    sections = {
        "Warnings": warnings_in(warnings),
        "Parcels": pictures + _overview(parcels, has_runs=check is not None),
        "Evidence": "" if validation is None else evidence(validation),
        "What moved": moves_picture(parcels) if pictures else "",
        "Runs": run_table(check.rows) if check and check.rows else "",
        "Connectome": connectome,
        "Sizes": picture(
            "Their sizes", (6, 2.8), partial(draw_sizes, parcels.groups.sizes), "tight"
        ),
        "Methods": methods(" ".join(steps)),
        "Settings": table((key, value) for key, value in saved.items() if value is not None),
        "Inputs": _inputs(parcels.provenance),
        "Table": _parcel_table(parcels),
    }
    return page("Parcellation report", sections)


def _warnings(parcels: Parcels, check: QualityCheck | None) -> list[str]:
    provenance = parcels.provenance
    warnings = list(dict.fromkeys([*provenance.warnings, *(check.warnings if check else ())]))
    for error in provenance.skipped:
        if not any(error in warning for warning in warnings):
            warnings.append(f"Skipped: {error}")
    for remark in provenance.advice, undrawn_parcels_warning(parcels):
        if remark:
            warnings.append(remark)
    return warnings


def _overview(parcels: Parcels, has_runs: bool) -> str:
    sizes = parcels.groups.sizes
    provenance = parcels.provenance
    overview = {
        "Parcels": f"{len(sizes):,}",
        "Mask": f"{sizes.sum():,} voxels or vertices ({parcels.space.kind})",
        "Sizes": f"{sizes.min()} to {sizes.max()}, median {np.median(sizes):g}",
    }
    if provenance.explained is not None:
        explained = f"{provenance.explained:.1%} of {provenance.explained_on}"
        if provenance.n_axes:
            explained += f" (their {provenance.n_axes}-axis summary, which overstates it)"
        overview["Variance explained"] = explained
    elif not has_runs:
        overview["Variance explained"] = "unknown; pass images to generate_report"
    return table(overview.items())


def _inputs(provenance: Provenance) -> str:
    if not provenance.inputs:
        return table([(str(provenance.loaded_from), "labels")])
    return input_table(provenance)


def _parcel_table(parcels: Parcels) -> str:
    shown = parcels.lut.head(MAX_ROWS)
    cells = shown.drop(columns="color")
    rows = "".join(
        f"<tr><td>{swatch(color)}</td>{row(line)}</tr>"
        for color, line in zip(shown["color"], cells.itertuples(index=False), strict=True)
    )
    return (
        f"<details><summary>The first {len(shown)} of {len(parcels.lut)} parcels</summary>"
        f"<div class='wide'><table class='runs'><tr>{row(['', *cells.columns], 'th')}</tr>"
        f"{rows}</table></div></details>"
    )
