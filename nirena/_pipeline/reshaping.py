"""New parcels from existing ones and a person's runs: moved borders, or fewer parcels.

The result stays on the grid of the parcels. Each of their features takes the nearest one's data.
"""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._arguments.checks import check_amount, check_count
from .._arguments.settings import Settings
from .._arguments.warning_log import collect_warnings
from .._core import adaptation
from .._core.graph import Graph
from .._core.grouping import Grouping
from .._core.hierarchy import merge_parcels
from .._core.kernels import Array, threads
from .._pooling.group_data import GroupData
from .._reading.alignment import common_space
from .._reading.runs import Runs
from .._results.lut import build_lut, centres
from .._results.parcels import Parcellated, Parcels, Provenance
from .fitting import empty_group, provenance_of
from .matching import match_runs
from .overlap import OVERLAP_COLUMNS

_SIDE = {
    -1: re.compile(r"(?<![a-z])(lh|left|l)(?![a-z])", re.IGNORECASE),
    1: re.compile(r"(?<![a-z])(rh|right|r)(?![a-z])", re.IGNORECASE),
}


def adapt(start: Parcellated, settings: Settings, runs: Runs, prior: float) -> Parcellated:
    check_amount("prior", prior := min(prior, 1e12) if isinstance(prior, float) else prior)
    _require_volumes(runs, 10, "adapt")
    with threads(settings.resources.n_jobs), collect_warnings(runs.notes) as notes:
        data = _Data.read(start, settings, runs)
        parcels, X, live = data.parcels, data.X, data.live
        atlas = parcels.groups
        regions = data.regions(by_place=True)[atlas.labels]
        groups = adaptation.adapt(X, data.graph.within(regions), atlas, live, prior)
        lut = parcels.lut.drop(columns=OVERLAP_COLUMNS, errors="ignore")
        x, y, z = centres(parcels.space, data.mask, groups)
        lut = lut.assign(size=groups.sizes, x=x, y=y, z=z)
        origin = (
            f"The borders of the {groups.count} parcels of {_name(start)} were moved to fit the "
            f"data (prior {prior:g}), and {np.mean(groups.labels == atlas.labels):.0%} of the "
            "elements kept their label."
        )
        facts = data.facts(runs, notes, groups, origin)
    return Parcellated(Parcels(parcels.reader, groups, lut), facts, before=atlas.labels)


def coarsen(start: Parcellated, settings: Settings, runs: Runs, count: int) -> Parcellated:
    check_count("n_parcels", count)
    if count > start.parcels.groups.count:
        raise ValueError(
            f"n_parcels={count} is above the present {start.parcels.groups.count}, and coarsen "
            "only merges. Lower it, or subdivide these parcels by passing them as atlas."
        )
    _require_volumes(runs, 3 if settings.metric == "correlation" else 1, "coarsen")
    with threads(settings.resources.n_jobs), collect_warnings(runs.notes) as notes:
        data = _Data.read(start, settings, runs)
        parcels, X, live = data.parcels, data.X, data.live
        fine, old = parcels.groups, parcels.lut
        between = data.graph.contract(fine)
        if (pieces := between.pieces().count) > count:
            raise ValueError(
                f"these parcels form {pieces} pieces that do not touch, such as hemispheres or "
                f"structures, and those are never merged. Raise n_parcels to {pieces} or more."
            )
        weights = np.bincount(fine.labels, live).clip(1)
        means = fine.reduce(X).T
        merged = merge_parcels(means, weights, between, data.regions(by_place=False), count)
        groups = fine.then(merged)
        lut, held = build_lut(parcels.space, data.mask, groups), old.groupby(merged.labels)
        lut["members"] = held["index"].agg(lambda labels: " ".join(map(str, labels))).to_numpy()
        if "parent" in old and (held["parent"].nunique() == 1).all():
            lut = lut.join(held[old.columns.intersection(["parent", "parent_name"])].first())
        origin = f"Ward's criterion merged the {fine.count} parcels of {_name(start)} into {count}."
        facts = data.facts(runs, notes, groups, origin)
    return Parcellated(Parcels(parcels.reader, groups, lut), facts)


class _Data(NamedTuple):
    """Signals for the features of some parcels, all in the order of the mask."""

    parcels: Parcels
    mask: Array
    graph: Graph
    pool: GroupData
    X: Array
    live: Array  # which features have any data; the others hold their parcel's mean
    space_name: str | None

    @staticmethod
    def read(start: Parcellated, settings: Settings, runs: Runs) -> "_Data":
        match_runs(start.facts, settings, runs)
        runs_space = common_space(runs.good)
        source, old = runs.typical.sources[0], start.parcels
        home = replace(old.reader.in_mask_order(), cleaning=settings.cleaning)
        space, mask = home.space_of(source), home.mask()
        if space.key == home.space.key and space.mesh:  # a SurfaceImage brings its mesh
            home = replace(home, space=space)
        graph = home.space.graph(mask, settings.domain.neighborhood)
        groups = Grouping(old.groups.labels[old.reader.order])
        sites = home.space.locate(space, source.name)[home.sites]
        live = sites >= 0
        if live.any():
            reader = replace(home, any_field=True)
            if not home.space.lines_up_with(space):
                reader = replace(reader, space=space, sites=sites)
            pool = empty_group(settings, reader, runs, peak=2)
            pool = replace(pool, n_present=np.zeros(len(sites)))
            pool = pool.add(runs, settings.resources, parcels=groups).pool
            live = np.asarray(pool.n_present) > 0
        if live.mean() < 0.05:
            raise ValueError(
                f"{source.name} has data in only {live.mean():.0%} of {_name(start)}. "
                "Bring both into one space."
            )
        parcels = Parcels(home, groups, old.lut)
        space_name = start.facts.space_name or runs_space
        return _Data(parcels, mask, graph, pool, pool.matrix, live, space_name)

    def regions(self, by_place: bool) -> Array:
        """For each parcel, a number for its parent region and, in a volume, its hemisphere."""
        lut, sides = self.parcels.lut, np.zeros(self.parcels.groups.count, int)
        if self.parcels.space.kind == "volume":
            for side, pattern in _SIDE.items():
                sides += side * np.array([bool(pattern.search(str(name))) for name in lut["name"]])
            if np.mean(sides != 0) < 0.5:
                sides = self._sides_by_place() if by_place else 0 * sides
        return 3 * (pd.factorize(lut["parent"])[0] if "parent" in lut else 0) + sides

    def _sides_by_place(self) -> Array:
        """All 0, unless nearly all the parcels that reach x = 0 keep to one side of it."""
        groups, heads, tails = self.parcels.groups, self.graph.heads, self.graph.tails
        signs = np.sign(self.parcels.space.coordinates(self.mask)[:, 0].round(3))
        total, off_midline = groups.reduce(np.array([signs, np.abs(signs)]))
        sides = np.sign(total).astype(int) * (np.abs(total) >= 0.9 * off_midline)
        crossing = signs[heads] != signs[tails]
        medial = np.unique(groups.labels[np.r_[heads[crossing], tails[crossing]]])
        has_both = sides.min() < 0 < sides.max()
        return sides if has_both and np.sum(sides[medial] == 0) <= 0.1 * len(medial) else 0 * sides

    def facts(self, runs: Runs, notes: list[str], groups: Grouping, origin: str) -> Provenance:
        X = self.X
        if not self.live.all():
            groups, X = Grouping.of_values(groups.labels[self.live]), X.T[self.live].T
        facts = provenance_of(self.pool, runs, notes)
        return replace(
            facts, explained=groups.explained(X), origin=origin, space_name=self.space_name
        )


def _require_volumes(runs: Runs, least: int, step: str) -> None:
    if (count := sum(run.n_kept for run in runs.good)) < least:
        raise ValueError(
            f"{step} needs at least {least} volumes, and {runs.good[0].name} has {count}. "
            "Pass a longer run, or more runs."
        )


def _name(start: Parcellated) -> str:
    return start.facts.loaded_from or "an earlier parcellation"
