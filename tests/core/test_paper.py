"""The paper's baselines, measures and bounds."""

import numpy as np
import pytest
from helpers import count_volume_pieces, lattice, module, same_partition, smooth_noise, values
from numpy.testing import assert_allclose, assert_array_equal
from scipy.cluster import hierarchy
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import pdist

from nirena import Parcellation, RefinedReNA, ReNA, metrics
from nirena.baselines import SLIC, Agglomeration, Downsampling, Nystrom, RandomProjection


@pytest.mark.parametrize("linkage", ["ward", "single", "average", "complete"])
def test_linkages_on_a_full_graph_are_scipys(linkage):
    X = np.random.default_rng(0).random((5, 30))
    fit = Agglomeration(None, 6, linkage=linkage, connectivity=np.ones((30, 30))).fit(X)
    expected = hierarchy.cut_tree(hierarchy.linkage(X.T, linkage), 6).ravel()
    assert linkage == "average" or same_partition(
        fit.labels_, expected
    )  # on a graph it is unweighted
    assert fit.transform(X).shape == (5, 6)


@pytest.mark.parametrize("method", [Agglomeration(linkage="single"), SLIC(), Downsampling()])
def test_groupings_are_methods_of_parcellation(method, mask, run):
    if isinstance(method, SLIC):
        module("skimage")
    fit = Parcellation(60, method=method, mask=mask).fit(run)
    assert 30 <= count_volume_pieces(values(fit.labels_img_)) == fit.transform(run).shape[1] <= 90


def test_downsampling_is_block_means():
    image = np.random.default_rng(0).random((6, 8))
    reduced = Downsampling(np.ones((6, 8)), 12).fit_transform(image.reshape(1, -1))
    assert_allclose(reduced[0], image.reshape(3, 2, 4, 2).mean(axis=(1, 3)).ravel())


def test_projections_keep_distances():
    X = np.random.default_rng(0).standard_normal((12, 4000))
    assert_allclose(pdist(Nystrom(None, 12).fit_transform(X)), pdist(X))
    assert_allclose(
        pdist(RandomProjection(None, 1000, random_state=0).fit_transform(X)), pdist(X), rtol=0.1
    )


def test_measures_of_a_small_partition():
    X, labels = [[0, 2, 10, 12, 11]], list("aabbb")
    assert (metrics.inertia(X, labels), metrics.largest_cluster(labels)) == (4, 3)
    assert metrics.variance_explained(X, labels) == pytest.approx(1 - 4 / 124)


def test_relative_distortion_fits_its_scale():
    signals, reduced = np.array([[0.0], [1], [3]]), np.array([[0.0], [4], [6]])
    scale, residual = np.linalg.lstsq(pdist(reduced)[:, None], pdist(signals))[:2]
    assert_allclose(
        metrics.relative_distortion(signals, reduced), [-10 * np.log10(residual[0] / 14), scale[0]]
    )


def test_matching_undoes_order_sign_and_scale():
    maps = np.random.default_rng(0).standard_normal((4, 50))
    found = metrics.match_components(maps, 7 - 3 * maps[[2, 0, 3, 1]])
    assert_allclose(found.correlations, 1)
    assert_array_equal(found.second, [1, 3, 0, 2])


@pytest.mark.filterwarnings("ignore:.*small islands")
@pytest.mark.parametrize("seed", range(8))
def test_the_bounds_hold(seed):
    rng = np.random.default_rng(seed)
    mask = rng.random((12, 13)) < 0.9
    X = smooth_noise(mask.shape, 4, seed)[mask].T.astype(float)
    fit = [ReNA, RefinedReNA][seed % 2](mask, int(rng.integers(5, 60)), True).fit(X)
    labels, paths = fit.labels_, shortest_path(lattice(mask).astype(float))
    diameters = np.array([paths[labels == q][:, labels == q].max() for q in range(fit.n_clusters_)])
    assert_array_equal(metrics.cluster_diameters(labels, mask), diameters)

    bounds = metrics.norm_bounds(X, labels, mask)
    chain = [
        bounds.lemma,
        bounds.corollary,
        bounds.ranges,
        np.sum(fit.transform(X) ** 2, axis=1),
        bounds.upper,
    ]
    assert np.diff(chain, axis=0).min() > -1e-9
    smoothness = (np.abs(X[0] - X[0][:, None]) / np.maximum(paths, 1)).max()
    assert bounds.lemma[0] == pytest.approx(X[0] @ X[0] - smoothness**2 * fit.sizes_ @ diameters**2)

    faint, noise = 0.01 * X[0], rng.standard_normal((4000, X.shape[1]))
    risk = np.sum((faint - fit.inverse_transform(fit.transform(faint + noise))) ** 2, axis=1).mean()
    assert risk < metrics.denoising_bound(faint, 1, labels, mask)[0] < X.shape[1]
