"""The two methods: right answers, guarantees, and quality."""

import tracemalloc

import nibabel as nib
import numpy as np
import pytest
from helpers import (
    algorithm_1,
    count_pieces,
    count_volume_pieces,
    error,
    lattice,
    mesh_adjacency,
    same_partition,
    smooth_noise,
)
from nilearn.datasets import load_mni152_gm_template
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, sparse, stats
from sklearn.cluster import FeatureAgglomeration
from sklearn.feature_extraction.image import grid_to_graph

from nirena import RefinedReNA, ReNA

pytestmark = pytest.mark.filterwarnings("ignore:.*small islands")
both = pytest.mark.parametrize("method", [ReNA, RefinedReNA])


def random_case(seed):
    rng = np.random.default_rng(seed)
    if seed % 4:
        mask = rng.random([(150,), (14, 13), (6, 7, 6)][seed % 4 - 1]) < rng.uniform(0.6, 1)
        reach = rng.integers(1, 4)
        adjacency, where = (
            lattice(mask, reach),
            {"mask_img": mask, "neighborhood": [6, 18, 26][reach - 1]},
        )
    else:
        directed = sparse.csr_array(rng.random((120, 120)) < 0.015)
        adjacency, where = directed + directed.T, {"connectivity": directed}
    p = adjacency.shape[0]
    k = int(rng.integers(count_pieces(np.zeros(p), adjacency), p // 2 + 20))
    X = rng.standard_normal((rng.integers(1, 40), p)).astype(rng.choice(["f4", "f8"]))
    return np.asarray(X, order=rng.choice(["C", "F"])), adjacency, {"n_clusters": k, **where}


@pytest.mark.parametrize("seed", range(40))
def test_rena_is_algorithm_1(seed):
    X, adjacency, params = random_case(seed)
    assert same_partition(
        ReNA(**params).fit(X).labels_, algorithm_1(X, adjacency, params["n_clusters"])
    )


@both
@pytest.mark.parametrize("seed", range(24))
def test_exactly_k_connected_clusters_and_the_norm_decomposes(method, seed):
    X, adjacency, params = random_case(seed)
    X = X.round() if seed % 3 == 0 else X  # many ties
    before = X.copy()
    fit = method(scaling=True, **params).fit(X)
    assert count_pieces(fit.labels_, adjacency) == fit.n_clusters_ == params["n_clusters"]
    assert_array_equal(fit.sizes_, np.bincount(fit.labels_))
    reduced = fit.transform(X)
    assert reduced.dtype == X.dtype
    assert_allclose(np.sum(X**2), np.sum(reduced**2) + error(X, fit.labels_), rtol=1e-4)
    assert_allclose(
        np.sum((X - fit.inverse_transform(reduced)) ** 2),
        error(X, fit.labels_),
        rtol=1e-4,
        atol=1e-6,
    )
    assert_array_equal(X, before)


@both
@pytest.mark.parametrize("rounded", [False, True])
def test_threads_and_layout_change_no_bit(method, rounded):
    mask = np.ones((40, 31, 29), bool)
    X = smooth_noise(mask.shape, 27)[mask].T.copy()
    X = X.round() if rounded else X
    first = method(mask, n_jobs=1).fit(X)
    for n_jobs, other in [(2, X), (7, np.asfortranarray(X)), (3, X.repeat(2, axis=1)[:, ::2])]:
        fit = method(mask, n_jobs=n_jobs).fit(other)
        assert_array_equal(fit.labels_, first.labels_)
        assert_array_equal(fit.transform(other), first.transform(X))


@both
def test_units_and_flips_change_no_partition(method):
    volume, mask = smooth_noise((12, 11, 10), 20), np.ones((12, 11, 10), bool)
    labels = method(mask, 60).fit(volume[mask].T).labels_
    for factor in 1e-5, 1e6, 1e-30, 1e30:
        assert same_partition(
            method(mask, 60).fit(volume[mask].T * np.float32(factor)).labels_, labels
        )
    for axis in range(3):
        flipped = method(mask, 60).fit(np.flip(volume, axis)[mask].T).labels_
        assert same_partition(np.flip(flipped.reshape(mask.shape), axis).ravel(), labels)


@both
def test_a_lone_voxel_stays_alone(method):
    X = np.array([[0, 10, 10.1, 20, 20.1]] * 2)
    assert_array_equal(
        method(np.array([1, 0, 1, 1, 1, 1], bool), 3).fit(X).labels_, [0, 1, 1, 2, 2]
    )


@both
def test_grey_matter_with_islands(method):
    mask = load_mni152_gm_template(4).get_fdata() > 0.5
    labels = np.zeros(mask.shape, int)
    labels[mask] = method(mask, 1000).fit(smooth_noise(mask.shape, 5)[mask].T).labels_ + 1
    assert count_volume_pieces(labels) == labels.max() == 1000


@both
def test_mirrored_blocks_are_not_bridged(method):
    mask, half = np.ones((9, 2, 2), bool), smooth_noise((4, 2, 2), 6)
    mask[4] = False
    labels = method(mask, 4).fit(np.concatenate([half, half[::-1]]).reshape(32, 6).T).labels_
    assert not set(labels[:16]) & set(labels[16:])


@both
@pytest.mark.parametrize(("n_flat", "value"), [(400, 0), (1000, 0), (1000, 0.1), (1000, 3.7e4)])
def test_flat_regions_give_sane_sizes(method, n_flat, value):
    mask, X = np.ones((10, 10, 10), bool), np.random.default_rng(0).standard_normal((20, 1000))
    X[:, :n_flat] = value
    fit = method(mask, 50).fit(X)
    assert count_pieces(fit.labels_, lattice(mask)) == 50
    assert fit.sizes_.max() <= (100 if n_flat == 1000 else 200)


@both
@pytest.mark.parametrize(("k", "expected"), [(1, 1), (60, 60), (0.1, 6), (None, 3), (1.0, 60)])
def test_one_sample_and_every_form_of_k(method, k, expected):
    assert (
        method(None, k, connectivity="chain").fit(np.sin(np.arange(60.0))[None]).n_clusters_
        == expected
    )


@both
def test_k_above_p_warns_and_keeps_the_parameter(method):
    with pytest.warns(UserWarning, match="exceeds the 5 features"):
        fit = method(None, 9, connectivity="chain").fit(np.eye(5))
    assert (fit.n_clusters_, fit.n_clusters) == (5, 9)


@both
def test_memory_follows_the_mask(method):
    mask, X = np.zeros((50, 50, 50), bool), np.random.default_rng(0).random((100, 1000))
    mask[20:30, 20:30, 20:30] = True
    method(mask).fit(X)
    tracemalloc.start()
    method(mask).fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * X.nbytes


@both
def test_pieces_are_counted_and_islands_warned_of(method):
    mask, X = np.r_[np.ones(100), np.tile([0, 1], 10)], np.random.default_rng(0).random((3, 110))
    with pytest.raises(ValueError, match=r"11 separate pieces.*min_component_size=2"):
        method(mask, 5).fit(X)
    with pytest.warns(UserWarning, match=r"10 small islands.*min_component_size=2"):
        method(mask, 20).fit(X)


def test_n_iter_stops_early():
    X = np.array([[0, 1, 10, 11, 100, 101, 110, 111.0]])
    assert_array_equal(
        ReNA(None, 1, n_iter=2, connectivity="chain").fit(X).labels_, [0] * 4 + [1] * 4
    )


def test_a_star_merges_its_nearest_leaves():
    star = sparse.coo_array(
        (np.ones(299), (np.zeros(299, int), np.arange(1, 300))), shape=(300, 300)
    )
    labels = RefinedReNA(None, 10, connectivity=star).fit(np.arange(300.0)[None]).labels_
    assert same_partition(labels, np.maximum(np.arange(300), 290))


@pytest.mark.parametrize(
    ("shape", "k", "cap"),
    [((10, 10, 10), 50, 40), ((10, 10, 10), 50, 21), ((30, 30), 30, 33), ((100,), 10, 10)],
)
def test_max_size_holds_even_when_tight(shape, k, cap):
    mask = np.ones(shape, bool)
    fit = RefinedReNA(mask, k, max_size=cap).fit(smooth_noise(shape, 8)[mask].T)
    assert fit.sizes_.max() <= cap
    assert count_pieces(fit.labels_, lattice(mask)) == k


def test_a_cap_that_cannot_be_met_is_an_error():
    X = np.random.default_rng(0).random((3, 9))
    with pytest.raises(ValueError, match="needs at least 5 parcels"):
        RefinedReNA(None, 4, connectivity="chain", max_size=2).fit(X)
    star = np.zeros((9, 9))
    star[0] = 1
    with pytest.raises(ValueError, match="found no 3 connected parcels"):
        RefinedReNA(None, 3, connectivity=star, max_size=3).fit(X)


def halves(X):
    return [np.nan_to_num(stats.zscore(half)) for half in np.array_split(X, 2)]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", ["bold", "rest_surface", "contrasts"])
def test_refined_beats_ward_on_real_data(data, name):
    if name == "rest_surface":
        train, test = halves(nib.load(data / name / "rest.lh.mgz").get_fdata()[:, 0, 0].T)
        graph = mesh_adjacency(
            nib.load(data / name / "fsa5.pial.lh.gii").agg_data("triangle"), 10242
        )
    else:
        if name == "bold":
            mask = nib.load(data / "bold/tissues.nii.gz").get_fdata() > 0
            train, test = halves(nib.load(data / "bold/bold.nii.gz").get_fdata()[mask].T)
        else:
            maps = np.array(
                [nib.load(f).get_fdata()[..., 0] for f in sorted((data / name).glob("*.hdr"))]
            )
            pieces = ndimage.label(np.isfinite(maps).all(axis=0))[0]
            mask = pieces == np.bincount(pieces[pieces > 0]).argmax()
            train = test = maps[:, mask]
        graph = grid_to_graph(*mask.shape, mask=mask)
    k = train.shape[1] // 20
    ward = FeatureAgglomeration(k, connectivity=graph).fit(train).labels_
    ours = RefinedReNA(None, k, connectivity=graph).fit(train).labels_
    assert count_pieces(ours, graph) == k
    assert error(test, ours) < error(test, ward)
