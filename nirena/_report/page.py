"""The parts of an HTML page. Every text that passes through them is escaped."""

import base64
import io
from collections.abc import Callable, Iterable
from html import escape
from pathlib import Path
from typing import Literal

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._arguments.types import FilePath
from .._files.atomic import refuse_existing, write_file

Cell = str | float
MAX_ROWS = 200
_CITATION = (
    "Hoyos-Idrobo, A., Varoquaux, G., Kahn, J. and Thirion, B. (2019). Recursive nearest "
    "agglomeration (ReNA): fast clustering for approximation of structured signals. "
    "IEEE Transactions on Pattern Analysis and Machine Intelligence, 41(3), 669-681."
)
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 60em; margin: 1.5em auto; padding: 0 1em; overflow-wrap: anywhere }
h2 { border-bottom: 1px solid #ddd; margin-top: 1.4em; font-size: 1.2em }
img { max-width: 100% } table { border-collapse: collapse }
th, td { text-align: left; padding: .1em 1.5em .1em 0; vertical-align: top }
td:first-child { overflow-wrap: normal }
.slices { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(22em, 100%), 1fr)) }
.wide { overflow-x: auto } .note { color: #555; font-size: .9em }
.runs { width: 100%; overflow-wrap: normal } .runs tr { border-bottom: 1px solid #eee }
.runs td { white-space: nowrap } .runs :is(th, td) { padding: .2em .5em }
.runs td.reason { white-space: normal; overflow-wrap: anywhere; min-width: 14em }
.scores { overflow-wrap: normal } .scores td:first-child { overflow-wrap: anywhere; min-width: 5em }
.scores :is(th, td) { padding-right: .7em } .scores tr > :last-child { padding-right: 0 }
.outlier { background: #fde3dc; color: #8f1d00; font-weight: 600 }
.warning { background: #fff6dd; border-left: 4px solid #e0a800; padding: .4em .8em }
@media (max-width: 35em) { .runs, .scores { font-size: .8em } }
.swatch { display: inline-block; width: 1em; height: 1em; vertical-align: middle }
.network { display: inline-flex; align-items: center; gap: .3em; margin-right: 1em }
.network .swatch { flex: none } h1 { font-size: 1.6em }
"""


class Report:
    """Shows in a notebook; ``str`` gives the page."""

    def __init__(self, html: str) -> None:
        self.html = html

    def __str__(self) -> str:
        return self.html

    def _repr_html_(self) -> str:
        """In a frame, which keeps the page's styles out of the notebook."""
        frame = 'sandbox="allow-scripts" width="100%" height="800"'
        return f'<iframe {frame} srcdoc="{escape(self.html)}"></iframe>'

    def save_as_html(self, path: FilePath, overwrite: bool = False) -> None:
        refuse_existing([Path(path)], overwrite)
        write_file(Path(path), self.html.encode(errors="replace"))


def page(title: str, sections: dict[str, str]) -> Report:
    """``sections`` has HTML by heading. Empty ones are left out."""
    body = "\n".join(
        f"<h2>{heading}</h2>\n{content}" if heading else content
        for heading, content in sections.items()
        if content
    )
    title = escape(title)
    return Report(
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta name="viewport" content="width=device-width"><title>{title}</title>'
        '<link rel="icon" href="data:,">'
        f"<style>{_STYLE}</style></head><body><h1>{title}</h1>\n{body}</body></html>\n"
    )


def picture(
    alt: str,
    size: tuple[float, float],
    draw: Callable[[Axes], None],
    layout: Literal["tight"] | None = None,
) -> str:
    """What ``draw`` puts on the axes, as an embedded PNG. ``size`` is in inches."""
    figure = Figure(size, layout=layout)
    buffer = io.BytesIO()
    draw(figure.add_subplot() if layout else figure.add_axes((0, 0, 1, 1)))
    figure.savefig(buffer, format="png", dpi=130, pil_kwargs={"compress_level": 3})
    encoded = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{alt}" src="data:image/png;base64,{encoded}">'


def row(cells: Iterable[Cell], tag: str = "td") -> str:
    return "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells)


def table(rows: Iterable[Iterable[Cell]]) -> str:
    lines = [f"<tr>{row(cells)}</tr>" for cells in rows]
    more = f"<p>And {len(lines) - MAX_ROWS} more.</p>" if len(lines) > MAX_ROWS else ""
    return f"<table>{''.join(lines[:MAX_ROWS])}</table>{more}"


def note(text: str) -> str:
    """Small print, as under a picture."""
    return f'<p class="note">{escape(text, quote=False)}</p>'


def methods(paragraph: str) -> str:
    """With the paper to cite."""
    return f"<p>{escape(paragraph)}</p><p>{_CITATION}</p>"


def warnings_in(warnings: Iterable[str]) -> str:
    return "".join(f'<p class="warning">{escape(warning)}</p>' for warning in warnings)
