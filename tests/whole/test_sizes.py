"""Both sides of each size at which the code changes its way, against ``reference``.

| What changes | At | Test |
|---|---|---|
| Volumes to a vector; reading ahead | 8 volumes | short runs |
| Blocks of a file, or of an image in memory | 30 MB, or a half or an eighth of it | blocks |
| Chunks of features in masking, z-scores and a held run | 1,024 and 2,048 features | chunks |
| numpy's buffer for indices | 8,193 features | chunks |
| Chunks of the high-variance confounds | 16,384 voxels | high variance confounds |
| Their decomposition | as many volumes as noisy voxels | high variance confounds |
| A filter as one matrix | 2,048 volumes; 2 parcels to a volume | a long run |
| A held run spills to disk, and comes back by 32 volumes | ``max_memory`` | spilling |
| A summary's axes come from a sample | 10,000 features | a summary |
| They are found iteratively | 5,000 volumes | a summary |
| Tiles of smoothing | 24 voxels a side | tiles |
| DCBC and the report's homogeneity take a sample | 25,000 features | sampling |
| Blocks of the shrinkage | 1,000 parcels | many parcels |
| Batches of edges, panels, tables of repeats | 1,024 to 32,768 | rena |
| Panels of diffusion | 8 and 16 volumes | diffusion |
| A decoder's splits go on threads | 2^24 values | splits |
| The SVM's kernel | 2,000 samples | the svm |

Ward's patience with hubs is crossed in ``test_clustering``.
"""

import re
import tracemalloc

import brains
import nibabel as nib
import numpy as np
import pytest
import reference
from helpers import AFFINE, count_volume_pieces, same_partition, smooth_noise, values
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.feature_extraction.image import grid_to_graph
from sklearn.svm import LinearSVC

from nirena import Parcellation, ReNA
from nirena._cleaning import cleaner, high_variance
from nirena._cli import main
from nirena._core import principal_axes
from nirena._core.graph import Graph
from nirena._core.refined import diffusion
from nirena._core.scores import dcbc
from nirena._reading import masked_run
from nirena._signals import quality_check
from nirena._signals.connectomes import connectome
from nirena._spaces import image_blocks
from nirena._spaces.voxels import separable
from nirena.decoding import ParcelDecoder
from nirena.decoding._learning import learner, solvers

pytestmark = pytest.mark.filterwarnings("ignore:.*(coverage|degrees of freedom)")


def around(limit):
    return [limit, limit + 1]


def rod(n_features, n_volumes, n_parcels=7, seed=0):
    """Signals with an offset and a blank stretch, their labels, and both as images.

    The features are the first voxels of a box, so that there can be any number of them.
    """
    rng = np.random.default_rng(seed)
    labels = 1 + np.arange(n_features) * n_parcels // n_features
    signals = rng.standard_normal((n_volumes, n_features)) * rng.uniform(1, 4, n_features)
    signals = (
        500 + signals + 2 * rng.standard_normal((n_volumes, n_parcels + 1))[:, labels]
    ).astype("f4")
    width = n_features // (3 * n_parcels)
    signals[:, -2 * width : -width] = 0
    shape = (-(-n_features // 400), 20, 20)
    padding = (0, np.prod(shape) - n_features)
    run = nib.Nifti1Image(np.pad(signals.T, (padding, (0, 0))).reshape(*shape, -1), AFFINE)
    atlas = nib.Nifti1Image(np.pad(labels, padding).reshape(shape).astype("i2"), AFFINE)
    return np.where(signals == 0, np.nan, signals.astype(float)), labels, run, atlas


def live(signals, labels):
    has_data = np.isfinite(signals[0])
    return signals[:, has_data], labels[has_data]


@pytest.mark.parametrize("n_volumes", [1, 7, 8, 9, 17])
def test_short_runs(n_volumes, tmp_path):
    signals, labels, run, atlas = rod(9000, n_volumes)
    run.to_filename(tmp_path / "run.nii.gz")
    for img in run, tmp_path / "run.nii.gz":
        found = Parcellation.load(atlas, min_coverage=0.5).transform(img)
        assert_allclose(found, reference.parcel_means(signals, labels), rtol=1e-6)


@pytest.mark.parametrize("kind", brains.KINDS)
def test_blocks(data, kind, tmp_path):
    brain = brains.brain(data, kind)
    n_volumes = 1 + image_blocks.block_length(4 * len(brain.labels))
    series = brains.simulate(brain, n_volumes, np.random.default_rng(0))
    series[brain.points[:, 1] > 20, :-1] = 0  # these have data in the last block alone
    atlas = Parcellation.load(
        brain.atlas(), brain.meshes, split_hemispheres=False, min_coverage=0.5
    )
    img = brain.image(series)
    if kind == "cifti":
        img.to_filename(tmp_path / "run.dtseries.nii")
        img = tmp_path / "run.dtseries.nii"
    expected = reference.parcel_means(series.T.astype(float), brain.labels)[:, 1:]
    assert_allclose(atlas.transform(img, None), expected, rtol=1e-6)


@pytest.mark.parametrize("n_features", [*around(1024), *around(2048), *around(8193), 12_345])
def test_chunks(n_features):
    signals, labels, run, atlas = rod(n_features, 11)
    parcels = Parcellation.load(atlas, min_coverage=0.5)
    assert_allclose(parcels.transform(run), reference.parcel_means(signals, labels), rtol=1e-6)
    scores = parcels.evaluate(run).iloc[0]
    assert_allclose(scores.homogeneity, reference.homogeneity(*live(signals, labels)), atol=1e-6)


@pytest.mark.parametrize(
    ("n_features", "n_volumes"), [(1200, 23), (1200, 40), (high_variance._CHUNK + 416, 30)]
)
def test_high_variance_confounds(n_features, n_volumes):
    signals, labels, run, atlas = rod(n_features, n_volumes)
    signals = np.nan_to_num(signals)
    confounds = reference.high_variance_confounds(signals)
    means = reference.parcel_means(signals, labels)
    found = Parcellation.load(atlas, high_variance_confounds=True).transform(run)
    assert_allclose(found, reference.clean(means, np.arange(n_volumes), confounds), rtol=1e-6)


@pytest.mark.parametrize(
    ("n_kept", "n_parcels"),
    [*((n, 7) for n in around(cleaner._DENSE_UP_TO)), (60, 119), (60, 120)],
)
@pytest.mark.parametrize("standardize", [None, "psc"])
def test_a_long_run(n_kept, n_parcels, standardize):
    signals, labels, run, atlas = rod(800, n_kept + 5, n_parcels)
    kept = np.delete(np.arange(n_kept + 5), [0, 1, 20, 21, 40])
    confounds = np.random.default_rng(0).standard_normal((n_kept + 5, 6)).cumsum(axis=0)
    options = {"detrend": True, "high_pass": 0.01, "low_pass": 0.2, "t_r": 1.5}
    parcels = Parcellation.load(atlas, min_coverage=0.5, standardize=standardize, **options)

    means = reference.parcel_means(signals, labels)
    expected = reference.clean(means, kept, confounds, standardize=standardize, **options)
    assert_allclose(parcels.transform(run, confounds, kept), expected, atol=2e-4)
    signals, labels = live(signals, labels)
    expected = reference.homogeneity(reference.clean(signals, kept, confounds, **options), labels)
    assert_allclose(parcels.evaluate(run, confounds, kept).homogeneity, expected, atol=1e-5)


@pytest.mark.parametrize(("volumes_of_room", "spills"), [(900, False), (220, True)])
def test_spilling(volumes_of_room, spills, monkeypatch):
    opened = []
    temporary = masked_run.tempfile.TemporaryFile
    monkeypatch.setattr(
        masked_run.tempfile, "TemporaryFile", lambda **where: opened.append(1) or temporary(**where)
    )
    signals, _, run, atlas = rod(12_000, 200)
    fit = Parcellation(30, mask=atlas, min_coverage=0.5, max_memory=4 * 12_000 * volumes_of_room)
    found = fit.fit_transform(run)
    expected = reference.parcel_means(signals, fit.labels_)
    expected[reference.coverage(signals, fit.labels_) < 0.5] = np.nan
    assert_allclose(found, expected, rtol=1e-6)
    assert bool(opened) == spills


@pytest.mark.parametrize(
    ("n_features", "n_columns"),
    [
        *((p, 60) for p in around(principal_axes._SAMPLE)),
        (300, 40),
        (300, principal_axes._GRAM_UP_TO + 1),
    ],
)
def test_a_summary(n_features, n_columns):
    """Data of low rank keep every distance."""
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((n_features, 12)) @ rng.standard_normal((12, n_columns))
    summarised = principal_axes.compress(np.array_split(rows.astype("f4"), 2, axis=1), 16)
    distances = [np.linalg.norm(np.diff(each, axis=0), axis=1) for each in (summarised, rows)]
    assert_allclose(*distances, rtol=1e-4)


@pytest.mark.parametrize("length", around(separable._TILE))
def test_tiles(length):
    series = 100 + smooth_noise((length, length, length), 2)
    labels = 1 + np.arange(length**3, dtype="i4").reshape(series.shape[:3])
    atlas = Parcellation.load(nib.Nifti1Image(labels, AFFINE), smoothing_fwhm=7)
    expected = reference.smooth(series.astype(float), AFFINE, 7, labels > 0)
    found = atlas.transform(nib.Nifti1Image(series, AFFINE))
    assert_allclose(found, expected.reshape(-1, 2).T, rtol=2e-6)


def test_the_real_run_has_the_published_dcbc(data):
    """On all pairs. Its amplitudes are so uneven that z-scores would halve the figure."""
    run, mask = (nib.load(data / f"bold/{name}.nii.gz") for name in ("bold", "tissues"))
    one_side = (values(mask) > 0) & (np.indices(mask.shape)[0] < 24)
    mask = nib.Nifti1Image(one_side.astype("u1"), mask.affine)
    fit = Parcellation(50, mask=mask, compactness=1).fit(run)
    signals = run.get_fdata()[values(mask) > 0].T
    points = nib.affines.apply_affine(run.affine, np.argwhere(values(mask)))
    expected = reference.dcbc(signals, fit.labels_, reference.straight_distances(points))
    scores = fit.evaluate(run).iloc[0]
    assert not scores.sampled
    assert_allclose(scores.dcbc, expected, atol=1e-6)


def test_sampling():
    """One feature more, and the figures are of a sample. They hardly move."""
    assert dcbc._ALL_PAIRS_UP_TO == quality_check.SAMPLE_SIZE
    run = nib.Nifti1Image(smooth_noise((30, 30, 28), 20), AFFINE)
    labels = values(Parcellation(60, compactness=1).fit(run).labels_img_).ravel()
    found = []
    for count in [*around(dcbc._ALL_PAIRS_UP_TO), len(labels)]:
        atlas = np.where(np.arange(len(labels)) < count, labels, 0).reshape(run.shape[:3])
        parcels = Parcellation.load(nib.Nifti1Image(atlas, AFFINE))
        found.append(parcels.evaluate(run).iloc[0])
    assert [each.sampled for each in found] == [False, True, True]
    assert_allclose(found[1].dcbc, found[0].dcbc, rtol=0.03)
    reported = re.search(r"%</td><td>(0\.\d+)", str(parcels.generate_report(run)))[1]
    expected = reference.homogeneity(values(run).reshape(-1, 20).T.astype(float), labels)
    assert_allclose(float(reported), expected, atol=0.002)


@pytest.mark.parametrize("n_parcels", [999, 1001])
def test_many_parcels(n_parcels):
    signals = live(*rod(n_parcels + 200, 40)[:2])[0][:, :n_parcels]
    expected = reference.partial_correlation(signals)
    assert_allclose(connectome(signals, "partial"), expected, atol=1e-9)


@pytest.mark.parametrize("measure", ["correlation", "partial"])
def test_a_connectome_takes_under_three_times_its_matrix(measure, tmp_path):
    *_, run, atlas = rod(3000, 10, n_parcels=1200)
    run.to_filename(tmp_path / "run.nii")
    atlas.to_filename(tmp_path / "atlas.nii")
    line = f"extract {tmp_path}/atlas.nii {tmp_path}/run.nii -o {tmp_path}/out.tsv --overwrite"
    connectome(np.eye(3), measure)  # imports, and next compiling, are not counted
    main(line.split())
    tracemalloc.start()
    try:
        assert main(f"{line} --connectome {measure}".split()) == 0
        assert tracemalloc.get_traced_memory()[1] < 3 * 8 * 1200**2
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("order", "CF")
def test_rena(data, order):
    brain = brains.brain(data, "volume")
    mask = brain.masks[0]
    X = np.random.default_rng(0).standard_normal((12, mask.sum()))
    graph = grid_to_graph(*mask.shape, mask=mask).tocsr()
    graph.setdiag(0)
    found = ReNA(mask, 9000).fit(np.asarray(X, order=order)).labels_
    assert same_partition(found, reference.rena(X, graph, 9000))


@pytest.mark.parametrize("compactness", [0, 1])
def test_a_whole_brains_parcels_are_connected_and_do_not_depend_on_threads(data, compactness):
    brain = brains.brain(data, "volume")
    run = brain.image(brains.simulate(brain, 12, np.random.default_rng(0)))
    one, two = (
        Parcellation(400, mask=brain.mask(), compactness=compactness, n_jobs=n).fit(run)
        for n in (1, 2)
    )
    assert_array_equal(one.labels_, two.labels_)
    assert count_volume_pieces(values(one.labels_img_)) == 400
    centres = reference.parcel_means(brain.points[brain.labels > 0].T, one.labels_)
    assert_allclose(one.lut_[["x", "y", "z"]], centres.T, atol=0.0051)


@pytest.mark.parametrize("n_volumes", [1, 7, 8, 13, *around(diffusion._PANEL), 45])
@pytest.mark.parametrize("order", "CF")
def test_diffusion(n_volumes, order):
    graph = Graph.of_lattice(np.ones((15, 15, 15), bool))
    X = np.random.default_rng(0).standard_normal((n_volumes, 15**3)).astype("f4", order)
    touching = grid_to_graph(15, 15, 15).tocsr() - sparse.eye(15**3)
    step = 0.5 * sparse.eye(15**3) + 0.5 * touching / touching.sum(axis=1)
    found = diffusion.diffused(X, *graph.neighbors(), 2)
    assert_allclose(found, step @ (step @ X.T.astype(float)), atol=1e-6)


def test_splits(data, monkeypatch):
    """On real whole-brain maps, the scores are the masked maps times the weights."""
    paths = sorted(data.glob("pain/*.nii.gz"))[:40:3]
    y = np.arange(len(paths)) >= 7
    decoder = ParcelDecoder(n_parcels=500, cv=2).fit(paths, y)
    mask = values(decoder.mask_img_) > 0
    X = np.nan_to_num([nib.load(path).get_fdata()[mask] for path in paths])
    expected = X @ values(decoder.coef_img_[True])[mask] + decoder.intercept_
    assert_allclose(decoder.decision_function(paths), expected, atol=1e-5)
    assert X.size < learner._SMALL
    monkeypatch.setattr(learner, "_SMALL", X.size - 1)
    assert_array_equal(ParcelDecoder(n_parcels=500, cv=2).fit(paths, y).coef_, decoder.coef_)


@pytest.mark.parametrize("n_samples", around(2000))
def test_the_svm(n_samples):
    rng = np.random.default_rng(0)
    X = stats.zscore(rng.standard_normal((n_samples, 20)))
    y = X[:, 0] + rng.standard_normal(n_samples) > 0
    ((coef, _),) = solvers.solve_svms(X, y[:, None], [0.1], 1.0)
    assert_allclose(coef, LinearSVC(C=0.1, tol=1e-10).fit(X, y).coef_, atol=1e-6)


@pytest.mark.parametrize("metric", ["correlation", "euclidean"])
@pytest.mark.parametrize("n_volumes", [2, 7, 33, 70])
def test_a_run_that_is_z_scored_in_place_gives_its_own_signals_back(metric, n_volumes):
    rng = np.random.default_rng(0)
    volumes = (1e4 + 50 * rng.standard_normal((15, 15, 15, n_volumes))).astype("f4")
    volumes[0] = 0
    volumes[1] -= 1e4
    volumes[7, 7, 7, 1] = np.nan
    run = nib.Nifti1Image(volumes, np.eye(4))
    mask = nib.Nifti1Image(np.ones((15, 15, 15), "u1"), np.eye(4))
    parcellation = Parcellation(40, mask=mask, metric=metric)
    with pytest.warns(UserWarning, match="missing values"):
        signals = parcellation.fit_transform(run)
        assert np.array_equal(signals, parcellation.transform(run))

    labels = parcellation.labels_
    parcellation.fit(run, sample_mask=np.arange(n_volumes))  # which is read the usual way
    assert np.array_equal(parcellation.labels_, labels)
