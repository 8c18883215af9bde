"""Learn parcels on one half of the data, score them on the other, and swap."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._arguments.settings import Settings
from .._arguments.warning_log import collect_warnings, warn
from .._core.grouping import Grouping
from .._core.refined.method import refined_rena
from .._files.names import entities_of, split_label, stem_of
from .._kernels.compiling import Array
from .._kernels.threads import threads
from .._parcels.fitting import fit_within
from .._parcels.mask_graph import MaskGraph, build_mask_graph
from .._parcels.overlap import regions_on
from .._pooling.progress import doing
from .._reading.alignment import check_same_space
from .._reading.preview import Preview
from .._reading.runs import Run, Runs
from .._results.atlases.fetched_tables import fetched_file
from .._results.atlases.opening import Atlas
from .._results.parcels import Parcels
from .._spaces import expand, is_list
from .._spaces.fetched import is_fetched
from .._spaces.opening import is_path
from .._spaces.vertices.meshes import SIDES, side_of
from .evaluation import Scores, score, score_each

LEARNED = "learned"
ROUND = "round"
_HALVES = "first", "second"
_SIDE = re.compile(r"^lh[._]|[._](lh|L|hemi-L)(?=[._]|$)")  # of the first file of a pair
_LEAST_SHARED = 0.5  # of the mask
_DISTORTION = 0.03  # of the coordinates; enough for the two halves to get other round parcels


def validate(
    settings: Settings, runs: Runs, against: Mapping[str, Atlas], groups: ArrayLike | None
) -> pd.DataFrame:
    """A row for the learned parcels, for each atlas, and for round parcels."""
    from sklearn.metrics import adjusted_rand_score  # slow to import

    with threads(settings.resources.n_jobs), collect_warnings(runs.warnings):
        _, split_by = split(runs, groups)  # which may fail, before any long work
        with Preview() as preview:
            mask_graph, runs = build_mask_graph(settings, runs, preview)
        fixed = {name: _on_features(atlas, mask_graph, runs) for name, atlas in against.items()}
        is_shared = _shared_features(mask_graph, list(fixed.values()))
        reader = replace(mask_graph.reader, sites=mask_graph.reader.sites[is_shared])

        fits = []
        for name, half in zip(_HALVES, split(runs, groups).runs, strict=True):
            with doing(f"Validating: learning on the {name} half"):
                fits.append(_fit(mask_graph, settings, half))
        folds = []
        for seed, (parcels, _) in enumerate(fits):
            round_labels = _round_parcels(mask_graph, parcels.groups.count, seed)
            labels = {LEARNED: parcels.groups.labels, **fixed, ROUND: round_labels}
            folds.append({name: Grouping.of_values(labels[name][is_shared]) for name in labels})
        scores: list[list[Scores]] = []
        for name, fold, (_, other_half) in zip(_HALVES[::-1], folds, fits[::-1], strict=True):
            task = partial(score, reader, list(fold.values()))
            with doing(f"Validating: scoring on the {name} half"):
                scored = score_each(task, other_half, len(reader.sites), settings.resources)
                scores += [of_run for _, of_run in scored]

    first, second = folds
    agreements = [
        np.nan if name in fixed else adjusted_rand_score(first[name].labels, second[name].labels)
        for name in first
    ]
    table = {
        "n_parcels": [parcels.count for parcels in first.values()],
        "homogeneity": np.mean([[each.homogeneity for each in run] for run in scores], axis=0),
        "dcbc": np.mean([[each.dcbc for each in run] for run in scores], axis=0),
        "agreement": agreements,
        "n_features": is_shared.sum(),
        "split_by": split_by,
    }
    return pd.DataFrame(table, pd.Index(first, name="atlas"))


def named(atlases: Any) -> dict[str, Any]:
    """One atlas, a list or a dict, by distinct names: its key, ``LABEL=PATH``'s, or its file's.

    Two hemispheres in a row are one.
    """
    if isinstance(atlases, Mapping) and not is_fetched(atlases):
        return dict(atlases)

    waiting: list[Any] = list(atlases) if is_list(atlases) else [atlases]
    by_name = dict.fromkeys([LEARNED, ROUND])
    while waiting:
        label, atlas = split_label(waiting.pop(0))
        if is_path(atlas) and waiting and is_path(waiting[0]):  # noqa: SIM102
            if (side_of(atlas), side_of(waiting[0])) == SIDES:
                atlas = [atlas, waiting.pop(0)]
        first = fetched_file(atlas) if is_fetched(atlas) else next(expand(atlas))
        name = label or (_SIDE.sub("", stem_of(Path(first).name)) if is_path(first) else "atlas")
        by_name[f"{name}_{len(by_name) - 1}" if name in by_name else name] = atlas
    return dict(list(by_name.items())[2:])


class Halves(NamedTuple):
    runs: list[Runs]
    split_by: str  # in the plural


def split(runs: Runs, groups: ArrayLike | None) -> Halves:
    """Two halves, with every second group in each. A single run is split between its volumes."""
    if len(runs.entries) == 1:
        return Halves(_split_volumes(runs, groups), "volumes" if groups is None else "groups")
    chosen: list[Any] = list(map(_subject_of, runs.usable))
    split_by = "subjects"
    if groups is not None:
        given = _checked(groups, len(runs.entries), "run")
        chosen = [given[run.index] for run in runs.usable]
        split_by = "groups"
    elif None in chosen or len(set(chosen)) == 1:
        chosen = list(range(len(chosen)))
        split_by = "runs"
    halves = _halves(chosen)
    parts = [runs.only(compress(runs.usable, halves == half)) for half in (0, 1)]
    return Halves(parts, split_by)


def _subject_of(run: Run) -> str | None:
    return (run.files.entities if run.files else entities_of(run.sources[0].name)).get("sub")


def _fit(mask_graph: MaskGraph, settings: Settings, half: Runs) -> tuple[Parcels, Runs]:
    """Without the data, so that those of the two halves are not held at once."""
    fit = fit_within(mask_graph, settings, half)
    return fit.parcels, fit.runs


def _split_volumes(runs: Runs, groups: ArrayLike | None) -> list[Runs]:
    (run,) = runs.usable
    kept = np.sort(run.timeline.kept)
    halves = 2 * np.arange(len(kept)) // len(kept)
    if groups is not None:
        halves = _halves(_checked(groups, run.n_volumes, "volume or map")[kept])
    if np.bincount(halves, minlength=2).min() < 3:
        raise ValueError(f"each half of {run.name} needs 3 volumes to be scored. Pass more.")
    return [runs.only([_with_kept(run, kept[halves == half])]) for half in (0, 1)]


def _with_kept(run: Run, kept: Array) -> Run:
    return replace(run, timeline=replace(run.timeline, sample_mask=kept), held=None)


def _checked(groups: ArrayLike, count: int, what: str) -> Array:
    groups = np.asarray(groups)
    if groups.shape != (count,):
        raise ValueError(
            f"groups has the shape {groups.shape}. Pass the subject of each {what}: {count} in all."
        )
    return groups


def _halves(groups: ArrayLike) -> Array:
    """0 or 1 for each. Taking turns spreads sites and dates, which often come in order."""
    numbers, distinct = pd.factorize(np.asarray(groups))
    if len(distinct) < 2:
        raise ValueError("validation needs two subjects or runs, one for each half. Pass more.")
    return np.asarray(numbers % 2)


def _on_features(atlas: Atlas, mask_graph: MaskGraph, runs: Runs) -> Array:
    check_same_space(atlas.name, atlas.space_name, runs.usable)
    return np.asarray(regions_on(mask_graph.space, atlas)[mask_graph.mask.ravel()])


def _shared_features(mask_graph: MaskGraph, atlases: list[Array]) -> Array:
    is_shared: Array = np.all([np.ones(mask_graph.graph.n_nodes), *atlases], axis=0)
    if is_shared.sum() < 2:
        raise ValueError("the atlases share nothing with the mask. Bring all into one space.")
    if is_shared.mean() < _LEAST_SHARED:
        warn(
            f"the atlases share only {is_shared.mean():.0%} of the mask, and all scores are of "
            "that part. Smaller parcels are more homogeneous, so compare their counts there."
        )
    return is_shared


def _round_parcels(mask_graph: MaskGraph, count: int, seed: int) -> Array:
    """Connected parcels that are learned from the coordinates alone."""
    points = mask_graph.space.coordinates(mask_graph.mask)
    distortion = np.eye(3) + _DISTORTION * np.random.default_rng(seed).standard_normal((3, 3))
    X = np.asarray(distortion @ points.T, np.float32)
    return refined_rena(X, mask_graph.graph, count, max_size=len(points))[0].labels
