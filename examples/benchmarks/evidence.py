"""A decoder's patterns and p-values: whether they are right, and what they cost."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
import people
import real
from harness import Bench, faster, seconds, show, within
from nilearn.decoding import Decoder
from nilearn.maskers import NiftiMasker
from sklearn.cluster import FeatureAgglomeration
from sklearn.feature_extraction.image import grid_to_graph
from sklearn.linear_model import LassoCV
from sklearn.model_selection import GroupKFold, permutation_test_score
from tissue_case import tissue_case

from nirena import RefinedReNA
from nirena.decoding import ParcelDecoder, ParcelDecoderRegressor

_SHUFFLES = 99  # of a trial on made-up targets, so that p can be 0.05 exactly


def run(bench: Bench) -> None:
    _patterns(bench)
    _clustered_inference(bench)
    if bench.data.is_dir():
        _cost(bench)
        for name, share in false_alarms(bench.data, 5 if bench.quick else 200).items():
            show(f"False alarms at p = 0.05: {name}", f"{share:.1%}")


def _patterns(bench: Bench) -> None:
    case = tissue_case(resolution=6 if bench.quick else 2)
    decoder = ParcelDecoderRegressor("ridge", cv=5).fit(case.maps, case.ages)
    for name, image in ("pattern", decoder.pattern_img_), ("coef_img_", decoder.coef_img_):
        values = image["beta"].get_fdata()
        match = np.corrcoef(values.ravel(), case.truth.ravel())[0, 1]
        sums, squares = (part[~case.brain].sum() / part.sum() for part in (abs(values), values**2))
        show(f"Tissue maps, {name}: correlation with the truth", f"{match:.2f}")
        show("Outside the brain: of its squares, of its sizes", f"{squares:.1%}, {sums:.1%}")


def _pain(data: Path) -> tuple[list[str], np.ndarray, np.ndarray]:
    paths = sorted(data.glob("pain/*.nii.gz"))
    conditions, _, subjects = np.array([path.name.split("_") for path in paths]).T
    return list(map(str, paths)), conditions, subjects


def _cost(bench: Bench) -> None:
    paths, y, subjects = _pain(bench.data)
    decoder = ParcelDecoder()
    fit = seconds(partial(decoder.fit, paths, y, subjects), 3)
    count = 20 if bench.quick else 1000
    test = partial(decoder.permutation_test, paths, y, subjects, n_permutations=count)
    ours = seconds(test, warm_up=False)
    within(f"Pain, {count} permutations against one fit", ours, fit)
    if bench.quick:
        return

    # With one split inside each of the ten, nilearn's decoder tunes as little as it can.
    peer = Decoder(mask=real.pain(bench.data).mask, cv=2)
    options = {"groups": subjects, "cv": GroupKFold(10), "scoring": "accuracy", "n_jobs": -1}
    around = partial(permutation_test_score, peer, paths, y, n_permutations=2, **options)
    rounds = 2  # the true targets, and then two shuffles at once
    estimate = seconds(around, warm_up=False) / rounds * (1 + count / 2)
    faster("The same against permutation_test_score around Decoder, estimated", ours, estimate)


def false_alarms(data: Path, n_trials: int) -> dict[str, float]:
    """The share of trials with made-up targets in which an effect is found."""
    rng = np.random.default_rng(0)
    mesh = people.meshes(data)
    paths, _, subjects = _pain(data)
    coarse = [nibabel.load(path).slicer[::3, ::3, ::3] for path in paths]
    numbers = np.unique(subjects, return_inverse=True)[1]
    test = {"n_permutations": _SHUFFLES}

    def blocks(trial: int) -> Any:
        runs = people.runs(data, [1 + trial % 6])
        y = np.concatenate([rng.permutation([0, 1] * 6).repeat(10) for _ in runs])
        decoder = ParcelDecoder("ridge", mesh=mesh, n_parcels=100)
        return decoder.permutation_test(runs, y, runs=True, random_state=trial, **test)

    def groups(trial: int) -> Any:
        y = rng.permutation([0, 1] * 10)[numbers]
        decoder = ParcelDecoder("ridge", cv=5)
        return decoder.permutation_test(coarse, y, subjects, random_state=trial, **test)

    def noise(trial: int) -> Any:
        maps = nibabel.Nifti1Image(rng.standard_normal((8, 8, 8, 40), np.float32), np.eye(4))
        decoder = ParcelDecoderRegressor("ridge", cv=4, n_parcels=50)
        return decoder.permutation_test(maps, rng.standard_normal(40), random_state=trial, **test)

    designs = {"blocks in rest": blocks, "groups of pain subjects": groups, "noise": noise}
    return {
        name: float(np.mean([p <= 0.05 for p in itertools.islice(_p_values(design), n_trials)]))
        for name, design in designs.items()
    }


def _p_values(design: Callable[[int], Any]) -> Iterator[float]:
    """Blocks of one class may follow each other and leave too few shuffles. That is no trial."""
    for trial in itertools.count():
        try:
            yield design(trial).p_value
        except ValueError as error:
            if "too few" not in str(error):
                raise
            show("Refused", f"trial {trial}: {error}")


class Parcels(RefinedReNA, FeatureAgglomeration):
    """hidimstat takes only a FeatureAgglomeration."""


def _clustered_inference(bench: Bench) -> None:
    from hidimstat import ClusterImportance, DesparsifiedLasso

    case = tissue_case(resolution=8 if bench.quick else 2)
    mask = nibabel.Nifti1Image(case.brain.astype("u1"), case.maps[0].affine)
    X = NiftiMasker(mask, standardize="zscore_sample").fit_transform(case.maps)
    count = 50 if bench.quick else 500
    graph = grid_to_graph(*case.brain.shape, mask=case.brain)
    clusterings = Parcels(mask, count), FeatureAgglomeration(count, connectivity=graph)
    clusterings[0].fit(X)  # which compiles, if need be
    times = []
    for clustering in clusterings:
        inference = ClusterImportance(vim=DesparsifiedLasso(LassoCV()), clustering=clustering)
        times.append(seconds(partial(inference.fit_importance, X, case.ages), warm_up=False))
    faster("hidimstat's clustered inference, against the same with Ward", *times)
