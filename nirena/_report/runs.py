"""The quality check: a row for each run, and the group's connectome."""

from html import escape
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from .._core.kernels import Array
from .._files.names import stem_of
from .._pipeline.quality_check import QualityCheck
from .page import MAX_ROWS, picture, row

# For each column: which direction is bad, where it is bad outright, and the least that stands out.
_LIMITS = {
    "Motion (mm)": (1, 0.5, 0.1),
    "Volumes kept": (-1, 0.5, 0.1),
    "Degrees of freedom": (-1, 15, np.inf),
    "Coverage": (-1, 0.8, 0.03),
    "Homogeneity": (-1, -np.inf, 0.02),
}
_RULE = (
    "Motion is the mean framewise displacement. A value is marked if motion exceeds 0.5 mm, under "
    "half of the volumes are kept, cleaning leaves under 15 degrees of freedom or coverage is "
    "under 80%, or if it is clearly worse than the "
    "median of the runs, by three robust standard deviations. Homogeneity is the mean correlation "
    "within parcels, from up to 25,000 voxels; motion can raise it."
)


def run_table(inspection: QualityCheck) -> str:
    runs = pd.DataFrame(inspection.rows)
    kept = runs.n_kept / runs.n_volumes
    measures = runs.motion, kept, runs.degrees_of_freedom, runs.coverage, runs.homogeneity
    marked = np.transpose(
        [_outliers(m, *rule) for m, rule in zip(measures, _LIMITS.values(), strict=True)]
    )
    lines = []
    for place in sorted(
        np.argsort(~marked.any(axis=1), kind="stable")[: max(MAX_ROWS, marked.any(axis=1).sum())]
    ):
        run = inspection.rows[place]
        texts = (
            f"{run.motion:.2f}",
            f"{run.n_kept} of {run.n_volumes}",
            f"{run.degrees_of_freedom}",
            f"{run.coverage:.1%}",
            f"{run.homogeneity:.3f}",
        )
        cells = "".join(
            f'<td class="outlier">▲&nbsp;{text}</td>'
            if bad
            else f"<td>{text.replace('nan', 'n/a')}</td>"
            for text, bad in zip(texts, marked[place], strict=True)
        )
        name = escape(stem_of(Path(run.name).name)).replace("_", "_<wbr>")
        lines.append(f'<tr><td title="{escape(run.name)}">{name}</td>{cells}</tr>')
    count = f"{marked.any(axis=1).sum()} of {len(runs)} runs are marked as outliers."
    more = f" {len(runs) - len(lines)} unmarked runs are not shown." * (len(lines) < len(runs))
    head = row(["Run", *_LIMITS], "th")
    body = f'<div class="wide"><table class="runs"><tr>{head}</tr>{"".join(lines)}</table></div>'
    return f'<p>{count}{more}</p>{body}<p class="note">{_RULE}</p>'


def _outliers(values: pd.Series, sign: int, bad: float, least: float) -> Array:
    excess = sign * (values - values.dropna().median())
    spread = 1.4826 * excess.abs().dropna().median()
    unusual = (excess > max(3 * spread, least)) & (values.count() > 2)
    return np.asarray(unusual | (sign * values > sign * bad))


def connectome_picture(matrix: Array) -> str:
    def draw(axes: Axes) -> None:
        off = np.abs(matrix[~np.eye(len(matrix), dtype=bool) & np.isfinite(matrix)])
        limit, edge = np.percentile(off, 99) if len(off) else 1, len(matrix) + 0.5
        colors = colormaps["RdBu_r"].with_extremes(bad="0.6")
        image = axes.imshow(matrix, colors, vmin=-limit, vmax=limit, extent=(0.5, edge, edge, 0.5))
        axes.set(xlabel="Parcel", ylabel="Parcel")
        axes.figure.colorbar(image, shrink=0.7, label="Correlation")

    note = "The mean over runs, taken in Fisher's z. Grey parcels are missing in every run."
    return f'{picture("The group connectome", (5.6, 4.6), draw, "tight")}<p class="note">{note}</p>'
