"""The quality check: a row for each run, and the group's connectome."""

import re
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._files.names import stem_of
from .._kernels.compiling import Array
from .._results.provenance import Provenance
from .._signals.quality_check import RunQuality
from .page import note, row, table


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
_FOLDERS = re.compile(r"\S*[/\\](?=sub-[^/\\\s]*(\s|$))")  # before the name of a run's file
_MOST_SHOWN = 40
_MOST_NOTABLE = 20
_DEVIATIONS_PER_MAD = 1.4826


def run_table(rows: Sequence[RunQuality]) -> str:
    """A row for each run. Of many, the marked ones are shown, and all are folded away below."""
    runs = pd.DataFrame(rows)
    kept = runs.n_kept / runs.n_volumes
    columns = runs.motion, kept, runs.degrees_of_freedom, runs.coverage, runs.homogeneity
    is_marked = np.column_stack(list(map(_outliers, columns, _LIMITS.values())))
    is_left_out = (runs.left_out != "").to_numpy()
    is_outlier = is_marked.any(axis=1) & ~is_left_out
    lines = np.array(list(map(_line, rows, short_names(runs.name), is_marked)), object)

    summary = f"{is_outlier.sum()} of {len(runs)} runs are marked as outliers"
    summary += f", and {is_left_out.sum()} are left out." if is_left_out.any() else "."
    if len(runs) <= _MOST_SHOWN:
        return f"<p>{summary}</p>{_table(lines)}{note(_RULE)}"
    notable = np.concatenate([lines[is_outlier], lines[is_left_out]])
    if len(notable) > _MOST_NOTABLE:
        summary += f" Here are the first {_MOST_NOTABLE} of these."
    shown = _table(notable[:_MOST_NOTABLE]) if len(notable) else ""
    folded = f"<details><summary>All {len(runs):,} runs</summary>{_table(lines)}</details>"
    return f"<p>{summary}</p>{shown}{folded}{note(_RULE)}"


def input_table(provenance: Provenance) -> str:
    """What a result was learned from, after what was left out of that."""
    left_out = [(name, f"Left out: {reason}") for name, reason in provenance.left_out]
    used = [(name, f"{n_volumes} volumes") for name, n_volumes in provenance.inputs]
    return table(left_out + used) if left_out or used else ""


def short_names(paths: Iterable[str]) -> list[str]:
    """The names of the files, without the parts that all share. A subject always stays."""
    names = [stem_of(Path(path).name).split("_") for path in paths]
    # A row of a subject or a run with no file has a shorter name, and must not keep the rest long.
    of_files = [name for name in names if "-" not in name[-1]] or names
    shared = set(of_files[0]).intersection(*of_files)
    shortened = [
        [part for part in name if part not in shared or part.startswith("sub-")] for name in names
    ]
    return ["_".join(parts or name) for parts, name in zip(shortened, names, strict=True)]


def _table(lines: Iterable[str]) -> str:
    head = row(["Run", *_LIMITS], "th")
    return f'<div class="wide"><table class="runs"><tr>{head}</tr>{"".join(lines)}</table></div>'


def _line(run: RunQuality, name: str, is_marked: Array) -> str:
    first_cell = f'<td title="{escape(run.name)}">{escape(name)}</td>'
    reason = f"Left out: {escape(_FOLDERS.sub('', run.left_out))}"
    if np.isnan(run.n_volumes):  # it was never opened
        return f'<tr>{first_cell}<td colspan="5" class="outlier reason">{reason}</td></tr>'

    kept = f"{run.n_kept:.0f} of {run.n_volumes:.0f}"
    if np.isfinite(run.minutes):
        kept += f" ({run.minutes:.1f} min)"
    texts = [f"{run.motion:.2f}", kept, f"{run.degrees_of_freedom:.0f}"]
    if not run.left_out:
        texts += [f"{run.coverage:.1%}", f"{run.homogeneity:.3f}"]

    cells = [first_cell]
    for text, is_bad in zip(texts, is_marked, strict=False):
        if is_bad:
            cells.append(f'<td class="outlier">▲&nbsp;{text}</td>')
        else:
            cells.append(f"<td>{'n/a' if 'nan' in text else text}</td>")
    if run.left_out:
        cells.append(f'<td colspan="2" class="outlier reason">{reason}</td>')
    return f"<tr>{''.join(cells)}</tr>"


def _outliers(values: pd.Series, limits: _Limits) -> Array:
    """Which values are marked."""
    excess = limits.worse * (values - values.dropna().median())
    deviation = _DEVIATIONS_PER_MAD * excess.abs().dropna().median()
    stands_out = (excess > max(3 * deviation, limits.least_gap)) & (values.count() > 2)
    is_bad = limits.worse * values > limits.worse * limits.bad
    return np.asarray(stands_out | is_bad)
