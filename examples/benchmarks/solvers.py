"""FastICA and Picard on real resting data, beside CanICA, and on sparse planted maps."""

from itertools import combinations
from typing import Any

import nibabel
import numpy as np
import people
from harness import Bench, show
from nilearn.decomposition import CanICA
from scipy import ndimage, stats

from nirena.decomposition import ParcelICA
from nirena.metrics import match_components

SOLVERS = "fastica", "picard"


def run(bench: Bench) -> None:
    for solver in SOLVERS:
        show(
            f"Sparse planted maps, {solver}",
            f"{np.mean([_planted(solver, s) for s in range(5)]):.2f}",
        )
    if not (bench.data / "rest_group").is_dir():
        return
    for count in 10, 20:
        _seeds(bench, count)
        _runs(bench, count)


def _match(first: Any, second: Any) -> float:
    return match_components(first, second).correlations.mean()


def _planted(solver: str, seed: int) -> float:
    """Five maps of cubed Laplace noise, smoothed, in white noise."""
    rng = np.random.default_rng(seed)
    shape = 24, 24, 20
    maps = ndimage.gaussian_filter(rng.laplace(size=(5, *shape)) ** 3, (0, 1.5, 1.5, 1.5))
    maps = stats.zscore(maps.reshape(5, -1), axis=1)
    X = rng.standard_normal((150, 5)) @ maps + rng.standard_normal((150, maps.shape[1]))
    mask = nibabel.Nifti1Image(np.ones(shape, "u1"), np.eye(4))
    ica = ParcelICA(5, mask=mask, solver=solver, random_state=0)
    return _match(
        ica.fit(nibabel.Nifti1Image(X.T.reshape(*shape, -1), np.eye(4))).components_, maps
    )


def _seeds(bench: Bench, count: int) -> None:
    folder = bench.data / "rest_surface"
    for solver in SOLVERS:
        ica = ParcelICA(count, mesh=folder / "fsa5.pial.lh.gii", solver=solver)
        fits = [
            ica.set_params(random_state=seed).fit(folder / "rest.lh.mgz").components_
            for seed in range(5)
        ]
        agreement = np.mean([_match(*pair) for pair in combinations(fits, 2)])
        show(f"Resting hemisphere, {count} components, {solver}: seeds", f"{agreement:.2f}")


def _runs(bench: Bench, count: int) -> None:
    """The six first runs against the six second ones, with no smoothing or threshold."""
    mask = people.schaefer(bench.data, 200).mask_img_
    mask = people.image(bench.data, np.concatenate(list(mask.data.parts.values())) > 0)
    halves = [
        [
            people.image(bench.data, np.vstack([nibabel.load(p).get_fdata()[:, 0, 0] for p in run]))
            for run in people.runs(bench.data, numbers=[number])
        ]
        for number in (1, 2)
    ]
    estimators = {solver: ParcelICA(count, mask=mask, solver=solver) for solver in SOLVERS}
    estimators["CanICA"] = CanICA(
        mask, n_components=count, smoothing_fwhm=None, threshold=None, n_init=3, detrend=False
    )
    for name, ica in estimators.items():
        matches = [
            _match(*(ica.set_params(random_state=seed).fit(half).components_ for half in halves))
            for seed in range(3)
        ]
        show(f"Six people, {count} components, {name}: runs", f"{np.mean(matches):.2f}")
