"""One self-contained HTML page about a parcellation."""

import base64
import io
from collections.abc import Callable, Iterable
from html import escape
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .atomic import refuse_existing, write_file
from .figures import draw_parcels, draw_sizes
from .parcels import Facts, Parcels

_CITATION = (
    "Hoyos-Idrobo, A., Varoquaux, G., Kahn, J. and Thirion, B. (2019). Recursive nearest "
    "agglomeration (ReNA): fast clustering for approximation of structured signals. "
    "IEEE Transactions on Pattern Analysis and Machine Intelligence, 41(3), 669-681."
)
_METHODS = {
    "rena": "recursive nearest agglomeration (ReNA; Hoyos-Idrobo et al., 2019)",
    "refined": "a variant of recursive nearest agglomeration (ReNA; Hoyos-Idrobo et al., 2019) "
    "that merges neighbours by Ward's criterion and then reassigns boundary elements to lower the "
    "within-parcel variance",
}
_STEPS = {
    "atlas": "No parcel crosses a region of {}.",
    "max_size": "No parcel has more than {} elements.",
    "smoothing_fwhm": "Images were smoothed (FWHM {} mm).",
    "detrend": "Signals were detrended.",
    "high_pass": "Signals were high-pass filtered at {:.3g} Hz.",
    "low_pass": "Signals were low-pass filtered at {:.3g} Hz.",
    "confounds": "Confounds were regressed out.",
    "high_variance_confounds": "Components of the most variable elements were regressed out.",
    "zscore": "For clustering, each signal was z-scored within each run.",
    "n_axes": "Time was summarised by {} principal axes.",
    "standardize": "Parcel signals were standardised ({}).",
}
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 60em; margin: 1.5em auto; padding: 0 1em; overflow-wrap: anywhere }
h2 { border-bottom: 1px solid #ddd; margin-top: 1.4em; font-size: 1.2em }
img { max-width: 100% } table { border-collapse: collapse }
th, td { text-align: left; padding: .1em 1.5em .1em 0; vertical-align: top }
.swatch { display: inline-block; width: 1em; height: 1em; vertical-align: middle }
"""
_MAX_ROWS = 200


class Report:
    """Shows in a notebook; ``str`` gives the page."""

    def __init__(self, html: str) -> None:
        self.html = html

    def __str__(self) -> str:
        return self.html

    def _repr_html_(self) -> str:
        """In a frame, which keeps the page's styles out of the notebook."""
        return f'<iframe sandbox srcdoc="{escape(self.html)}" width="100%" height="800"></iframe>'

    def save_as_html(self, path: Any, overwrite: bool = False) -> None:
        refuse_existing([Path(path)], overwrite)
        write_file(Path(path), self.html.encode(errors="replace"))


def build_report(parcels: Parcels, settings: dict[str, Any], facts: Facts) -> Report:
    sizes, notes = parcels.groups.sizes, [*facts.notes, *(f"Skipped: {s}" for s in facts.skipped)]
    try:
        picture = _picture("The parcels", (10, 3.4), lambda axes: draw_parcels(parcels, axes))
    except ValueError as error:  # a label file that came without its mesh
        picture, notes = "", [*notes, f"No picture: {error}"]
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
    sections = {
        "Parcels": picture + _table(overview.items()),
        "Sizes": _picture("Their sizes", (6, 2.8), lambda axes: draw_sizes(sizes, axes), "tight"),
        "Warnings": "".join(f"<p>{escape(note)}</p>" for note in notes) or "<p>None.</p>",
        "Methods": f"<p>{escape(_methods(parcels, settings, facts))}</p><p>{_CITATION}</p>",
        "Settings": _table((key, value) for key, value in settings.items() if value is not None),
        "Inputs": _table(inputs),
        "Table": _parcel_table(parcels),
    }
    body = "\n".join(f"<h2>{title}</h2>\n{content}" for title, content in sections.items())
    return Report(
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width"><title>Parcellation report</title>'
        f"<style>{_STYLE}</style></head><body><h1>Parcellation report</h1>\n{body}</body></html>\n"
    )


def _methods(parcels: Parcels, settings: dict[str, Any], facts: Facts) -> str:
    count, tool = parcels.groups.count, f"nirena {version('nirena')}"
    runs = "one run" if len(facts.read) == 1 else f"{len(facts.read)} runs"
    sentences = [
        f"The {count} regions of {facts.loaded_from} served as parcels in {tool}."
        if facts.loaded_from
        else f"The mask was divided into {count} parcels with {tool}, by "
        f"{_METHODS.get(settings['method'], settings['method'])}, from "
        f"{sum(n for _, n in facts.read)} volumes in {runs}."
    ]
    known = settings | vars(facts)
    sentences += [
        text.format(known[key])
        for key, text in _STEPS.items()
        if np.size(known[key]) > 1 or known[key]
    ]
    scaled = ", times the square root of their number" * bool(settings["scaling"])
    return " ".join([*sentences, f"The signal of a parcel is the mean over its elements{scaled}."])


def _picture(
    alt: str, size: tuple[float, float], draw: Callable[[Any], None], layout: Any = None
) -> str:
    figure, buffer = Figure(size, layout=layout), io.BytesIO()
    draw(figure.add_subplot() if layout else figure.add_axes((0, 0.05, 1, 0.95)))
    figure.savefig(buffer, format="png", dpi=110)
    encoded = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{alt}" src="data:image/png;base64,{encoded}">'


def _row(cells: Iterable[Any], tag: str = "td") -> str:
    return "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells)


def _table(rows: Iterable[Iterable[Any]]) -> str:
    lines = [f"<tr>{_row(cells)}</tr>" for cells in rows]
    more = f"<p>And {len(lines) - _MAX_ROWS} more.</p>" * (len(lines) > _MAX_ROWS)
    return f"<table>{''.join(lines[:_MAX_ROWS])}</table>{more}"


def _parcel_table(parcels: Parcels) -> str:
    shown = parcels.lut.head(_MAX_ROWS)
    cells = shown.drop(columns="color")
    rows = "".join(
        f'<tr><td><i class="swatch" style="background:{escape(color)}"></i></td>{_row(row)}</tr>'
        for color, row in zip(shown["color"], cells.itertuples(index=False), strict=True)
    )
    return (
        f"<details><summary>The first {len(shown)} of {len(parcels.lut)} parcels</summary>"
        f"<table><tr>{_row(['', *cells.columns], 'th')}</tr>{rows}</table></details>"
    )
