"""Compact parcels keep every guarantee, and beat Ward on real data."""

import nibabel as nib
import numpy as np
import pytest
from helpers import cifti_run, count_pieces, error, lattice, same_partition, sheet, smooth_noise
from numpy.testing import assert_array_equal
from scipy import ndimage, signal, sparse, stats
from sklearn.cluster import FeatureAgglomeration
from sklearn.feature_extraction.image import grid_to_graph
from sklearn.metrics import adjusted_rand_score

from nirena import Parcellation, RefinedReNA
from nirena._cli import main

BOX = np.ones((22, 22, 20), bool)


def noisy(n=37):
    X = smooth_noise(BOX.shape, n).reshape(-1, n).T
    return np.ascontiguousarray(X + 2 * np.random.default_rng(1).standard_normal(X.shape, "f4"))


def labels(X, compactness=1, **params):
    return RefinedReNA(BOX, 40, compactness=compactness, **params).fit_predict(X)


def tips(labels, graph):
    i, j = graph.nonzero()
    return np.mean(np.bincount(i, (labels[i] == labels[j]) & (i != j)) <= 1)


@pytest.mark.filterwarnings("ignore:.*small islands")
@pytest.mark.parametrize("seed", range(12))
def test_any_graph_gives_exactly_k_connected_parcels(seed):
    rng = np.random.default_rng(seed)
    graph = lattice(rng.random((7, 7, 6)) < 0.7, 1 + seed % 3)
    if seed % 2:
        graph = sparse.random_array((200, 200), density=0.02, random_state=seed)
    p = graph.shape[0]
    k = rng.integers(count_pieces(np.zeros(p), graph), p // 2)
    X = rng.standard_normal((rng.integers(1, 70), p)) * (rng.random(p) < 0.8)
    fit = RefinedReNA(None, k, connectivity=graph, compactness=[0.1, 1, 50][seed % 3]).fit(X)
    assert count_pieces(fit.labels_, graph) == fit.labels_.max() + 1 == k


def test_threads_layout_and_unit_change_nothing():
    X = noisy()
    expected = labels(X, n_jobs=1)
    assert_array_equal(labels(X, n_jobs=3), expected)
    assert_array_equal(labels(np.asfortranarray(X)), expected)
    assert_array_equal(X, noisy())
    assert same_partition(labels(X.astype(float) * 1e-5), labels(X.astype(float) * 3e6))


def test_larger_values_cut_fewer_edges_and_starve_no_parcel():
    (i, j), X = grid_to_graph(*BOX.shape).nonzero(), noisy()
    found = [labels(X, compactness) for compactness in (0, 0.5, 1, 3)]
    assert (np.diff([np.sum(each[i] != each[j]) for each in found]) < 0).all()
    assert np.bincount(labels(X, 100)).min() > 10


def test_a_cap_holds_and_nan_is_found_where_it_is():
    X = noisy()
    assert np.bincount(labels(X, max_size=300)).max() <= 300 < np.bincount(labels(X)).max()
    X[3, 777] = np.nan
    with pytest.raises(ValueError, match="1 places, such as sample 3, feature 777"):
        labels(X)


@pytest.mark.parametrize(
    "params",
    [{"compactness": c} for c in (-1, np.nan, "1")] + [{"compactness": 1, "method": "rena"}],
)
def test_a_bad_compactness_is_named(run, params):
    with pytest.raises(ValueError, match="compactness"):
        Parcellation(9, **params).fit(run)


def test_it_is_saved_and_holds_for_partial_fit_and_an_atlas(tmp_path):
    runs, settings = [cifti_run(seed=0), cifti_run(seed=1)], {"mesh": (sheet(), sheet())}
    fit = Parcellation(12, compactness=2, **settings).fit(runs)
    growing = Parcellation(12, compactness=2, **settings).partial_fit(runs[0]).partial_fit(runs[1])
    assert_array_equal(growing.labels_, fit.labels_)
    assert not same_partition(fit.labels_, Parcellation(12, **settings).fit(runs).labels_)
    path = fit.save(tmp_path / "p.dlabel.nii")[0]
    assert Parcellation.load(path).compactness == 2
    finer = Parcellation(30, atlas=path, compactness=1, **settings).fit(runs)
    assert_array_equal(finer.lut_["parent"][finer.labels_], fit.labels_ + 1)


@pytest.mark.slow
def test_on_the_real_run_it_fits_as_well_as_ward_and_is_twice_as_reproducible(data):
    pieces = ndimage.label(nib.load(data / "bold/tissues.nii.gz").get_fdata())[0]
    mask = pieces == np.bincount(pieces[pieces > 0]).argmax()
    X = nib.load(data / "bold/bold.nii.gz").get_fdata()[mask].T
    halves = [stats.zscore(signal.detrend(half, axis=0)) for half in np.split(X, 2)]
    graph = grid_to_graph(*mask.shape, mask=mask)

    def scores(method):
        a, b = (method.fit(half).labels_ for half in halves)
        fit = error(halves[1], a) + error(halves[0], b)
        return np.array([fit, adjusted_rand_score(a, b), tips(a, graph)])

    ours = scores(RefinedReNA(mask, 100, compactness=1))
    fit, agreement, raggedness = ours / scores(FeatureAgglomeration(100, connectivity=graph))
    assert fit <= 1 and agreement >= 2 and raggedness <= 0.4


@pytest.mark.parametrize("compactness", [0, 1])
def test_only_a_ragged_fit_is_told_of_compactness(data, tmp_path, capsys, compactness):
    options = f"--n-parcels 200 --compactness {compactness} --report -o".split()
    assert main(["parcellate", str(data / "bold/bold.nii.gz"), *options, f"{tmp_path}/p.nii"]) == 0
    for text in capsys.readouterr().err, (tmp_path / "p.html").read_text():
        assert ("--compactness" in text) == (compactness == 0)
