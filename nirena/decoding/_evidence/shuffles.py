"""Which targets are exchangeable if the images know nothing of them, and shuffles of just those."""

from dataclasses import dataclass, replace
from math import exp, lgamma

import numpy as np
import pandas as pd

from ..._kernels.compiling import Array
from .._folds import Split
from .._problem import Design

_BLOCK = 3  # samples. A design whose classes come back in stretches this long has blocks.
_AMONG_GROUPS = -1  # the stratum of groups that have a single target


@dataclass(frozen=True)
class Exchanges:
    """Units of samples swap their targets with the others of their stratum."""

    units: Array  # of each sample
    firsts: Array  # the first sample of each unit
    strata: Array  # of each unit
    values: Array  # of each unit: a number for its target
    words: str

    def count(self) -> float:
        """Of the distinct arrangements, the true one among them."""
        by_stratum = pd.Series(self.strata).value_counts()
        alike = pd.DataFrame({"stratum": self.strata, "value": self.values}).value_counts()
        log_count = sum(map(lgamma, by_stratum + 1)) - sum(map(lgamma, alike + 1))
        return round(exp(min(log_count, 50)))

    def draw(self, rng: np.random.Generator) -> Array:
        """For each sample, the one whose target it takes."""
        partners = np.empty(len(self.strata), int)
        shuffled = np.lexsort((rng.random(len(partners)), self.strata))
        partners[np.argsort(self.strata, kind="stable")] = shuffled
        return np.asarray(self.firsts[partners[self.units]])

    def within(self, splits: list[Split]) -> "Exchanges":
        """Only among units that the same splits hold out, so that stratified ones stay so."""
        is_held_out = [np.isin(self.firsts, test) for _, test in splits]
        kinds = np.column_stack([self.strata, *is_held_out])
        strata = np.unique(kinds, axis=0, return_inverse=True)[1].ravel()
        narrowed = replace(self, strata=strata, words=f"{self.words}, and only within each fold")
        return self if narrowed.count() == self.count() else narrowed


@dataclass(frozen=True)
class Rotations:
    """A number that changes all the time is moved in time, round the end of its run."""

    runs: list[Array]  # the samples of each
    words: str = "by rotating them in time within each run"

    def count(self) -> float:
        return float(np.prod([len(run) for run in self.runs], dtype=float))

    def draw(self, rng: np.random.Generator) -> Array:
        sources = np.empty(sum(map(len, self.runs)), int)
        for run in self.runs:
            sources[run] = np.roll(run, rng.integers(len(run)))
        return sources

    def within(self, splits: list[Split]) -> "Rotations":
        return self


Shuffles = Exchanges | Rotations


def shuffles_of(design: Design) -> Shuffles:
    table = _table_of(design)
    samples = design.samples
    by_block = table.groupby("block")
    lengths = by_block.size()
    is_series = _is_series(design)
    changes_often = lengths.quantile(0.25) < _BLOCK and len(lengths) > 2 * table["run"].nunique()
    if is_series and not design.targets.are_classes and changes_often:
        return Rotations(list(table.groupby("run").indices.values()))

    is_list = samples.files.usable[0].sources[0].n_volumes == 1 and design.targets.groups is None
    comes_back = by_block[["run", "value"]].first().duplicated().any() and not is_list
    has_blocks = lengths.median() > 1 if is_series else comes_back and lengths.median() >= _BLOCK
    group_varies = table.groupby("group")["value"].transform("nunique") > 1
    run_varies = table.groupby("run")["value"].transform("nunique") > 1
    if not samples.are_cleaned and not has_blocks:  # the files of maps mean nothing
        table["run"] = table["group"]
        run_varies = group_varies

    # Numbers of different kinds must not meet, and so each kind has a remainder of its own.
    own = table["block"] if has_blocks else table.index
    cases = [run_varies, group_varies]
    units = np.select(cases, [3 * own, 3 * table["run"] + 1], 3 * table["group"] + 2)
    strata = np.select(cases, [2 * table["run"], 2 * table["group"] + 1], _AMONG_GROUPS)
    _, firsts, units = np.unique(units, return_index=True, return_inverse=True)

    home = "runs" if samples.runs is not None else "groups"
    within = f" within {home}" if table["run"].nunique() > 1 else ""
    ways = {
        f"as whole blocks{within}" if has_blocks else within.strip() or "freely": run_varies.any(),
        "as whole runs within groups": (group_varies & ~run_varies).any(),
        "among whole groups": not group_varies.all(),
    }
    words = " and ".join(way for way, is_used in ways.items() if is_used)
    return Exchanges(units, firsts, strata[firsts], table["value"].to_numpy()[firsts], words)


def _is_series(design: Design) -> bool:
    """Whether neighbouring samples may be alike, as far as the files and the arguments show."""
    samples = design.samples
    file = samples.files.usable[0]
    if samples.are_cleaned or file.sources[0].n_volumes == 1:
        return samples.are_cleaned
    has_groups = design.targets.groups is not None
    return has_groups and (bool(file.known_t_r) or len(design.rows) < len(samples))


def _table_of(design: Design) -> pd.DataFrame:
    """Numbers for each sample: its target, its group, its run in that, and its block in that."""
    samples = design.samples
    targets = design.targets
    runs = samples.file_numbers() if samples.runs is None else samples.runs
    table = pd.DataFrame({"value": pd.factorize(targets.y)[0], "run": runs[design.rows]})
    table["group"] = 0 if targets.groups is None else pd.factorize(targets.groups)[0]
    table["run"] = table.groupby(["group", "run"]).ngroup()

    follows_another_condition = np.diff(design.rows, prepend=0) > 1
    starts_block = (table.diff() != 0).any(axis=1) | follows_another_condition
    return table.assign(block=starts_block.cumsum())
