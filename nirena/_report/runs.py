"""The quality check: a row for each run, and the group's connectome."""

from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from .._core.kernels import Array
from .._files.names import stem_of
from .._pipeline.quality_check import RunQuality
from .page import MAX_ROWS, note, picture, row


class _Limits(NamedTuple):
    """When a value of a column is marked."""

    worse: int  # 1 if higher values are worse, and -1 if lower ones
    bad: float  # beyond this, whatever the other runs have
    least_gap: float  # to the median of the runs, for a value to stand out


_LIMITS = {
    "Motion (mm)": _Limits(1, 0.5, 0.1),
    "Volumes kept": _Limits(-1, 0.5, 0.1),
    "Degrees of freedom": _Limits(-1, 15, np.inf),
    "Coverage": _Limits(-1, 0.8, 0.03),
    "Homogeneity": _Limits(-1, -np.inf, 0.02),
}
_RULE = (
    "Motion is the mean framewise displacement. A value is marked if motion exceeds 0.5 mm, under "
    "half of the volumes are kept, cleaning leaves under 15 degrees of freedom or coverage is "
    "under 80%, or if it is clearly worse than the median of the runs, by three robust standard "
    "deviations. Homogeneity is the mean correlation within parcels, from up to 25,000 voxels; "
    "motion can raise it."
)
_DEVIATIONS_PER_MAD = 1.4826


def run_table(rows: Sequence[RunQuality]) -> str:
    """A row for each run with a marked value, and for as many others as there is room for."""
    runs = pd.DataFrame(rows)
    kept = runs.n_kept / runs.n_volumes
    columns = runs.motion, kept, runs.degrees_of_freedom, runs.coverage, runs.homogeneity
    is_marked = np.column_stack(list(map(_outliers, columns, _LIMITS.values())))
    is_outlier = is_marked.any(axis=1)

    outliers_first = np.argsort(~is_outlier, kind="stable")
    shown = sorted(outliers_first[: max(MAX_ROWS, is_outlier.sum())])
    lines = "".join(_line(rows[place], is_marked[place]) for place in shown)

    summary = f"{is_outlier.sum()} of {len(runs)} runs are marked as outliers."
    if len(shown) < len(runs):
        summary += f" {len(runs) - len(shown)} unmarked runs are not shown."
    head = row(["Run", *_LIMITS], "th")
    body = f'<div class="wide"><table class="runs"><tr>{head}</tr>{lines}</table></div>'
    return f"<p>{summary}</p>{body}{note(_RULE)}"


def _line(run: RunQuality, is_marked: Array) -> str:
    texts = (
        f"{run.motion:.2f}",
        f"{run.n_kept} of {run.n_volumes}",
        f"{run.degrees_of_freedom}",
        f"{run.coverage:.1%}",
        f"{run.homogeneity:.3f}",
    )
    name = escape(stem_of(Path(run.name).name)).replace("_", "_<wbr>")
    cells = [f'<td title="{escape(run.name)}">{name}</td>']
    for text, is_bad in zip(texts, is_marked, strict=True):
        if is_bad:
            cells.append(f'<td class="outlier">▲&nbsp;{text}</td>')
        else:
            cells.append(f"<td>{text.replace('nan', 'n/a')}</td>")
    return f"<tr>{''.join(cells)}</tr>"


def _outliers(values: pd.Series, limits: _Limits) -> Array:
    """Which values are marked."""
    excess = limits.worse * (values - values.dropna().median())
    deviation = _DEVIATIONS_PER_MAD * excess.abs().dropna().median()
    stands_out = (excess > max(3 * deviation, limits.least_gap)) & (values.count() > 2)
    is_bad = limits.worse * values > limits.worse * limits.bad
    return np.asarray(stands_out | is_bad)


def connectome_picture(matrix: Array) -> str:
    def draw(axes: Axes) -> None:
        strengths = np.abs(matrix[~np.eye(len(matrix), dtype=bool) & np.isfinite(matrix)])
        limit = np.percentile(strengths, 99) if len(strengths) else 1
        edge = len(matrix) + 0.5
        colors = colormaps["RdBu_r"].with_extremes(bad="0.6")
        image = axes.imshow(matrix, colors, vmin=-limit, vmax=limit, extent=(0.5, edge, edge, 0.5))
        axes.set(xlabel="Parcel", ylabel="Parcel")
        axes.figure.colorbar(image, shrink=0.7, label="Correlation")

    caption = "The mean over runs, taken in Fisher's z. Grey parcels are missing in every run."
    return picture("The group connectome", (5.6, 4.6), draw, "tight") + note(caption)
