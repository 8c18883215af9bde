"""Homogeneity and DCBC, against versions that go pair by pair."""

import io

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from helpers import (
    AFFINE,
    cifti_run,
    error,
    mesh_adjacency,
    sheet,
    smooth_noise,
    stored_flipped,
    values,
)
from nilearn.surface import SurfaceImage
from numpy.testing import assert_allclose
from scipy import signal, stats
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from nirena import Parcellation, metrics
from nirena._cli import main
from nirena._core.scores import dcbc as core_dcbc


def slow_homogeneity(X, labels):
    parcels = [X[:, labels == k] for k in set(labels) if np.sum(labels == k) > 1]
    means = [np.corrcoef(x.T)[np.triu_indices(x.shape[1], 1)].mean() for x in parcels]
    return np.average(means, weights=[x.shape[1] for x in parcels])


def slow_dcbc(X, labels, distances, reach=35):
    covariances, products = np.cov(X.T), np.outer(*[X.std(axis=0, ddof=1)] * 2)
    same, differences, weights = labels[:, None] == labels, [], []
    for low in range(reach):
        ring = (distances > low) & (distances <= low + 1)
        a, b = ring & same, ring & ~same
        if a.any() and b.any():
            within, across = (covariances[m].mean() / products[m].mean() for m in (a, b))
            differences.append(within - across)
            weights.append(a.sum() * b.sum() / (a.sum() + b.sum()))
    return np.average(differences, weights=weights)


@pytest.mark.parametrize("seed", range(4))
def test_the_measures_equal_their_definitions(seed):
    rng = np.random.default_rng(seed)
    X = 1e4 + smooth_noise((7, 7, 6), 21, seed).reshape(-1, 21).T * rng.uniform(1, 9, 294)
    points = np.argwhere(np.ones((7, 7, 6))) * 3 + seed * rng.random((294, 3))
    labels = np.r_[-5, np.arange(293) // 40 * 7]
    expected = slow_dcbc(X, labels, cdist(points, points), 12)
    X, labels, points = np.c_[X, np.ones(21)], np.r_[labels, 7], np.r_[points, [[1, 1, 1]]]
    assert_allclose(metrics.dcbc(X, labels, points, 12), expected, atol=1e-6)
    assert_allclose(metrics.homogeneity(X, labels), slow_homogeneity(X[:, :-1], labels[:-1]), 1e-5)


def test_sampled_pairs_give_nearly_the_same_and_arbitrary_parcels_nothing(monkeypatch):
    image = nib.Nifti1Image(smooth_noise((22, 22, 20), 30), AFFINE)
    X, cells = values(image).reshape(-1, 30).T, np.argwhere(np.ones((22, 22, 20)))
    labels = Parcellation(40).fit(image).labels_
    exact = metrics.dcbc(X, labels, 3 * cells)
    assert abs(metrics.dcbc(X, cells // 6 @ [1, 10, 100], 3 * cells)) < 0.1 * exact
    monkeypatch.setattr(core_dcbc, "_ALL_PAIRS_UP_TO", 5000)
    sampled = metrics.dcbc(X, labels, 3 * cells)
    assert sampled == metrics.dcbc(X, labels, 3 * cells) != exact
    assert_allclose(sampled, exact, rtol=0.05)


def test_anybodys_atlas_is_scored_on_each_cleaned_run(run, run_file, tmp_path, capsys):
    labels = np.indices(run.shape[:3], "i2")[1] // 3 * 10
    stored_flipped(nib.Nifti1Image(labels[::-1], AFFINE)).to_filename(
        path := tmp_path / "atlas.nii"
    )
    X = signal.detrend(values(run)[labels > 0].T.astype(float), axis=0)
    points, labels = 3 * np.argwhere(labels), labels[labels > 0] // 10 - 1
    expected = [
        1 - error(stats.zscore(X), labels) / error(stats.zscore(X), 0 * labels),
        slow_homogeneity(X, labels),
        slow_dcbc(X, labels, cdist(points, points)),
    ]
    assert main(["evaluate", str(path), str(run_file), str(run_file), "--detrend"]) == 0
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out), sep="\t")
    for table in printed, Parcellation.load(path, detrend=True).evaluate([run, run]):
        found = table[["variance_explained", "homogeneity", "dcbc"]]
        assert_allclose(found, [expected] * 2, atol=1e-5)


def test_on_a_surface_distances_follow_the_mesh():
    mesh, X = sheet(), smooth_noise((90,), 30)
    mesh.coordinates = mesh.coordinates * 1.37
    run = SurfaceImage({"left": mesh}, {"left": X})
    fit = Parcellation(5).fit(run)
    lengths = cdist(*[mesh.coordinates] * 2) * (mesh_adjacency(mesh.faces, 90) > 0).toarray()
    expected = slow_dcbc(X.T, fit.labels_, shortest_path(lengths))
    assert_allclose(fit.evaluate(run)["dcbc"], expected, atol=1e-5)
    assert (
        Parcellation(16, mesh=(sheet(), sheet())).fit(cifti_run()).evaluate(cifti_run()).dcbc[0] > 0
    )


def test_a_run_over_the_budget_is_refused_and_not_summarised():
    run = nib.Nifti1Image(smooth_noise((10, 10, 10), 300), AFFINE)
    with pytest.raises(ValueError, match="held whole"):
        Parcellation(9, max_memory="1MB").fit(run).evaluate(run)
