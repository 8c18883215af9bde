"""One self-contained HTML page about a parcellation."""

from functools import partial
from html import escape
from importlib.metadata import version

import numpy as np
from nibabel.affines import apply_affine

from .._arguments.settings import Params, Settings
from .._arguments.types import Images
from .._drawing.figures import draw_moves, draw_parcels, draw_sizes, undrawn, without_meshes
from .._drawing.maps import background_of, shows_anatomy
from .._drawing.slices import UprightVolume
from .._pipeline.quality_check import QualityCheck, mean_image
from .._reading.runs import Run
from .._results.parcels import Parcellated, Parcels, Provenance
from .page import CITATION, MAX_ROWS, Report, page, picture, row, table, warnings_in
from .runs import connectome_picture, run_table

_METHODS = {
    "rena": "recursive nearest agglomeration (ReNA; Hoyos-Idrobo et al., 2019)",
    "refined": "a variant of recursive nearest agglomeration (ReNA; Hoyos-Idrobo et al., 2019) "
    "that merges neighbours by Ward's criterion and then reassigns boundary elements to lower the "
    "within-parcel variance",
}
_STEPS = {
    "atlas": "No parcel crosses a region of {}.",
    "compactness": "Long borders were penalised (compactness {:g}).",
    "max_size": "No parcel has more than {} elements.",
    "smoothing_fwhm": "Images were smoothed (FWHM {} mm).",
    "detrend": "Signals were detrended.",
    "high_pass": "Signals were high-pass filtered at {:.3g} Hz.",
    "low_pass": "Signals were low-pass filtered at {:.3g} Hz.",
    "confounds_description": "{}",
    "high_variance_confounds": "Components of the most variable elements were regressed out.",
    "zscore": "For learning, each signal was z-scored within each run.",
    "n_axes": "Time was summarised by {} principal axes.",
    "min_coverage": "Elements without data were left out, as were parcels under {:.0%} covered.",
    "standardize": "Parcel signals were standardised ({}).",
}


def build_report(
    result: Parcellated,
    settings: Settings,
    inspection: QualityCheck | None = None,
    background: UprightVolume | None = None,
) -> Report:
    parcels, facts, saved = result.parcels, result.facts, settings.saved()
    sizes, notes = parcels.groups.sizes, list(facts.notes)
    notes += [f"Skipped: {s}" for s in facts.skipped if not any(s in note for note in notes)]
    notes += filter(None, [facts.advice, undrawn(parcels)])
    try:
        drawn = _pictures(parcels, background)
    except ValueError as error:  # a label file that came without its mesh
        drawn, notes = "", [*notes, f"No picture: {error}"]
    explained = "unknown; pass images to generate_report"
    if facts.explained is not None:
        summary = f" (their {facts.n_axes}-axis summary, which overstates it)" * bool(facts.n_axes)
        explained = f"{facts.explained:.1%} of {facts.explained_on}{summary}"
    overview = {
        "Parcels": f"{len(sizes):,}",
        "Mask": f"{sizes.sum():,} voxels or vertices ({parcels.reader.space.kind})",
        "Sizes": f"{sizes.min()} to {sizes.max()}, median {np.median(sizes):g}",
        "Variance explained": explained,
    }
    inputs = [(name, f"{n} volumes") for name, n in facts.read] or [
        (str(facts.loaded_from), "labels")
    ]
    if facts.explained is None and inspection:
        del overview["Variance explained"]
    matrix = inspection.connectome() if inspection else None
    sections = {
        "Warnings": warnings_in(notes),
        "Parcels": drawn + table(overview.items()),
        "What moved": _moves(result) if drawn else "",
        "Runs": run_table(inspection) if inspection and inspection.rows else "",
        "Connectome": "" if matrix is None else connectome_picture(matrix),
        "Sizes": picture("Their sizes", (6, 2.8), lambda axes: draw_sizes(sizes, axes), "tight"),
        "Methods": f"<p>{escape(_methods(parcels, saved, facts))}</p><p>{CITATION}</p>",
        "Settings": table((key, value) for key, value in saved.items() if value is not None),
        "Inputs": table(inputs),
        "Table": _parcel_table(parcels),
    }
    return page("Parcellation report", sections)


def background_for(runs: list[Run], anatomy: Images | None) -> UprightVolume | None:
    """The given anatomy, or else the mean image if the runs are volumes of raw intensities."""
    if anatomy is not None:
        return background_of(anatomy)
    if not runs or runs[0].sources[0].space.kind != "volume":
        return None
    space, mean = mean_image(runs)
    voxels = space.as_volume(mean)
    return UprightVolume.of(*voxels) if voxels and shows_anatomy(mean) else None


def _pictures(parcels: Parcels, background: UprightVolume | None) -> str:
    labels = parcels.labels()
    has_cortex = bool(parcels.space.as_hemispheres(labels))
    voxels = parcels.space.as_volume(labels)
    cortex = ""
    if has_cortex or not voxels or not voxels[0].any():
        draw_cortex = partial(draw_parcels, parcels, filled=True, options={})
        cortex = picture("The parcels", (10, 2.6), draw_cortex)
    if not voxels or not voxels[0].any():
        return cortex
    if has_cortex:
        parcels = without_meshes(parcels)
    volume, pictures = UprightVolume.of(*voxels), []
    box = volume.box()
    flat = volume.values.shape.index(1) if 1 in volume.values.shape else None
    for axis in (2, 1, 0) if flat is None else (flat,):
        # Three slices to a picture, so that a narrow page can stack them.
        places = np.tile(box.mean(axis=1), (6, 1))
        places[:, axis] = np.rint(np.linspace(box[axis, 0], box[axis, 1], 8)[1:-1])
        coords = np.unique(apply_affine(volume.affine, places)[:, axis])
        for some in np.array_split(coords, -(-len(coords) // 3)):
            options = {"bg_img": background, "display_mode": "xyz"[axis], "cut_coords": some}
            draw = partial(draw_parcels, parcels, filled=True, options=options)
            pictures.append(
                picture(f"Parcels along {'xyz'[axis]}", (5, 2.3 if axis == 2 else 1.7), draw)
            )
    note = "The white line is the edge of the mask." if background else ""
    return f'{cortex}<div class="slices">{"".join(pictures)}</div><p class="note">{note}</p>'


def _moves(result: Parcellated) -> str:
    if result.before is None:
        return ""
    moved = result.before != result.parcels.groups.labels
    drawn = picture("What moved", (10, 3), partial(draw_moves, result.parcels, moved, options={}))
    return (
        f'{drawn}<p class="note">{moved.mean():.0%} changed label, and have their new colour.</p>'
    )


def _methods(parcels: Parcels, settings: Params, facts: Provenance) -> str:
    count, tool = parcels.groups.count, f"nirena {version('nirena')}"
    runs = "one run" if len(facts.read) == 1 else f"{len(facts.read)} runs"
    sentences = [
        f"The {count} regions of {facts.loaded_from} served as parcels in {tool}."
        if facts.loaded_from
        else f"The mask was divided into {count} parcels with {tool}, by "
        f"{_METHODS.get(settings['method'], settings['method'])}, from "
        f"{sum(n for _, n in facts.read)} volumes in {runs}."
    ]
    if facts.origin:
        sentences = [facts.origin, f"This used {tool} and {sum(n for _, n in facts.read)} volumes."]
    if facts.origin or facts.loaded_from:  # these steps were of an earlier fit
        settings = settings | {"compactness": 0, "max_size": None}
    sentences += steps_of(settings, facts)
    scaled = ", times the square root of their number" * bool(settings["scaling"])
    return " ".join([*sentences, f"The signal of a parcel is the mean over its elements{scaled}."])


def steps_of(settings: Params, facts: Provenance) -> list[str]:
    known = settings | vars(facts)
    if facts.confounds and not facts.confounds_description:
        known["confounds_description"] = "Confounds were regressed out."
    done = [key for key in _STEPS if np.size(known.get(key, 0)) > 1 or known.get(key)]
    return [_STEPS[key].format(known[key]) for key in done]


def _parcel_table(parcels: Parcels) -> str:
    shown = parcels.lut.head(MAX_ROWS)
    cells = shown.drop(columns="color")
    rows = "".join(
        f'<tr><td><i class="swatch" style="background:{escape(color)}"></i></td>{row(line)}</tr>'
        for color, line in zip(shown["color"], cells.itertuples(index=False), strict=True)
    )
    return (
        f"<details><summary>The first {len(shown)} of {len(parcels.lut)} parcels</summary>"
        f"<div class='wide'><table class='runs'><tr>{row(['', *cells.columns], 'th')}</tr>"
        f"{rows}</table></div></details>"
    )
