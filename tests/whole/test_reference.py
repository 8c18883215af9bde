"""Each number against ``reference``, on whole brains, with random mixtures of real troubles.

``make sweep`` runs these with many more seeds. A failure prints the traits of its run.
"""

from functools import cache

import brains
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import reference
from brains import KINDS, Scan
from helpers import seeds
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from nirena import Parcellation
from nirena._cli import main
from nirena._core.scores import dcbc
from nirena._ica.component_check import check_components
from nirena.bids import find_runs
from nirena.decoding import ParcelDecoder
from nirena.decomposition import ParcelICA, components_of

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(coverage|degrees of freedom|converge|islands|learned with confounds)"
)


def scan_of(data, kind, seed, folder, **fixed):
    scan = Scan(brains.brain(data, kind), seed, folder, **fixed)
    print(sorted(scan.traits))
    return scan


def passed(scan):
    """A run has its own mask if it is found in its folder."""
    return find_runs(scan.folder)[0] if "own_mask" in scan.traits else scan.img


def atlas_for(scan, **options):
    brain = scan.brain
    return Parcellation.load(
        brain.atlas(), brain.meshes, split_hemispheres=False, **scan.options, **options
    )


def expected_means(scan, min_coverage):
    """The signals before cleaning, and each parcel's coverage in each volume."""
    labels = scan.on_grid(scan.brain.labels)
    is_wanted, present = labels > 0, np.unique(labels[labels > 0]) - 1
    means = np.full((scan.n_volumes, scan.brain.labels.max()), np.nan)
    coverage = np.zeros_like(means)
    signals = scan.signals(is_wanted, blank_is_missing=min_coverage is not None)
    means[:, present] = reference.parcel_means(signals, labels[is_wanted])
    signals[:, scan.is_blank[is_wanted]] = np.nan
    coverage[:, present] = reference.coverage(signals, labels[is_wanted])
    coverage *= reference.parcel_means(1.0 * scan.field_of_view()[None], scan.brain.labels)[:, 1:]
    if min_coverage:
        means[coverage < min_coverage - 1e-9] = np.nan
    return means, coverage


def assert_close(found, expected, scale, tolerance=2e-6):
    """To float32's precision at ``scale``."""
    assert_array_equal(np.isnan(found), np.isnan(expected))
    assert_allclose(found, expected, rtol=0, atol=tolerance * scale)


@pytest.mark.parametrize("seed", seeds(6))
@pytest.mark.parametrize("kind", KINDS)
def test_parcel_signals(data, kind, seed, tmp_path):
    scan = scan_of(data, kind, seed, tmp_path)
    min_coverage = 0.5 if "min_coverage" in scan.traits else None
    standardize = "zscore_sample" if "zscore" in scan.traits else None
    atlas = atlas_for(scan, min_coverage=min_coverage, standardize=standardize)
    found = atlas.transform(passed(scan), **scan.per_run)

    means = expected_means(scan, min_coverage)[0]
    expected = scan.cleaned(means, standardize)
    if standardize:  # which magnifies the rounding of a parcel that is all but blank
        is_faint = scan.cleaned(means).std(axis=0) < 1e-3 * np.nanmedian(means)
        found[:, is_faint] = expected[:, is_faint] = 0
    assert_close(found, expected, 1000 if standardize else 3 * np.nanmax(means[scan.kept]))


@pytest.mark.parametrize("seed", seeds(1))
@pytest.mark.parametrize("kind", KINDS)
def test_a_folders_coverage_and_connectomes(data, kind, seed, tmp_path):
    fixed = {"file": True, "zeros": True, "filter": False, "censored": False, "smoothed": False}
    scan = scan_of(data, kind, seed, tmp_path / "prep", confounds=True, cropped=True, **fixed)
    ending = {"volume": "nii.gz", "surface": "label.gii", "cifti": "dlabel.nii"}[kind]
    atlas_for(scan).save(atlas := tmp_path / f"round.{ending}")
    for measure in "correlation", "partial":
        options = f"--confound-columns csf white_matter --connectome {measure} --no-report"
        assert main(f"extract {atlas} {scan.folder} {options} -o {tmp_path}/out".split()) == 0

    def table(pattern):
        return pd.read_csv(next(tmp_path.rglob(pattern)), sep="\t", index_col="Node").to_numpy()

    means, coverage = expected_means(scan, 0.5)
    assert_allclose(table("*coverage_bold.tsv")[:, 0], coverage.mean(axis=0), atol=1e-8)
    signals = scan.cleaned(means)
    is_covered = np.isfinite(signals).all(axis=0)
    assert 0.3 < is_covered.mean() < 1
    both = np.ix_(is_covered, is_covered)
    signals = signals[:, is_covered]
    for name, matrix in [
        ("pearson", np.corrcoef(signals.T)),
        ("partial", reference.partial_correlation(signals)),
    ]:
        found = table(f"*{name}correlation_relmat.tsv")
        assert_allclose(found[both], matrix, atol=1e-4)
        assert np.isfinite(found).sum() == matrix.size


@pytest.mark.parametrize("seed", seeds(2))
@pytest.mark.parametrize("kind", KINDS)
def test_scores(data, kind, seed, tmp_path, monkeypatch):
    monkeypatch.setattr(dcbc, "_N_ANCHORS", 128)  # the reference takes a minute for 4,096
    scan = scan_of(data, kind, seed, tmp_path, flipped=False)
    standardize = "zscore_sample" if "zscore" in scan.traits else None
    scores = atlas_for(scan, standardize=standardize).evaluate(passed(scan), **scan.per_run).iloc[0]

    labels = scan.on_grid(scan.brain.labels)
    signals, sites = scan.cleaned_features(labels > 0)
    labels = labels[sites]
    if kind == "volume":
        cells = np.column_stack(np.unravel_index(sites, scan.shape))
        distances = reference.straight_distances(nib.affines.apply_affine(scan.affine, cells))
    else:
        brain = scan.brain
        adjacency = brain.adjacency[sites][:, sites]
        distances = reference.distances_on(adjacency, brain.points[sites], brain.is_voxel[sites])
    anchors = np.random.default_rng(0).choice(len(sites), 128, replace=False)
    expected = {
        "variance_explained": reference.variance_explained(signals, labels),
        "homogeneity": reference.homogeneity(signals, labels),
        "dcbc": reference.dcbc(signals, labels, distances, anchors),
    }
    assert scores["sampled"]
    assert_allclose(scores[list(expected)].astype(float), list(expected.values()), atol=2e-5)


@cache
def group_run(data, kind):
    brain = brains.brain(data, kind)
    return brain.image(brains.simulate(brain, 40, np.random.default_rng(99)))


@pytest.mark.parametrize("seed", seeds(2))
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_dual_regression(data, kind, seed, tmp_path):
    scan = scan_of(data, kind, seed, tmp_path, regridded=False)
    brain, amplitude = scan.brain, "zscore" not in scan.traits
    ica = ParcelICA(3, mask=brain.mask(), mesh=brain.meshes, n_init=1, random_state=0)
    ica.set_params(**scan.options).fit(group_run(data, kind))
    if "small_memory" in scan.traits:  # which holds some volumes, and spills the others
        ica.set_params(max_memory=4 * 56 * np.count_nonzero(brain.labels))
    (image,) = ica.dual_regression(passed(scan), **scan.per_run, amplitude=amplitude)

    is_wanted = scan.on_grid(brain.labels) > 0
    signals, sites = scan.cleaned_features(is_wanted, None if amplitude else "zscore_sample")
    sites = scan.on_grid(np.arange(len(brain.labels)))[sites]
    maps = brain.values_of(ica.components_img_)
    courses, own = reference.dual_regression(signals - signals.mean(axis=0), maps[:, sites])
    expected = np.zeros_like(maps)
    expected[:, sites] = own
    assert_close(brain.values_of(image), expected, np.abs(own).max(), 1e-3)
    if not amplitude:
        (found,) = ica.transform(passed(scan), **scan.per_run)
        assert_close(found, courses, np.abs(courses).max(), 1e-4)
        runs = ica._open(
            passed(scan), scan.per_run.get("confounds"), scan.per_run.get("sample_mask")
        )
        check = check_components(components_of(ica), ica._settings(), runs)
        shares = courses.var(axis=0) * maps[:, sites].var(axis=1) / signals.var(axis=0).mean()
        assert_allclose(check.explained, shares, rtol=1e-3)


def test_runs_that_take_over_one_memory_get_their_own_maps(data):
    brain = brains.brain(data, "volume")
    rng = np.random.default_rng(0)
    series = [brains.simulate(brain, 12, rng) for _ in range(2)]
    ica = ParcelICA(3, mask=brain.mask(), n_init=1, random_state=0).fit(group_run(data, "volume"))
    images = ica.set_params(n_jobs=1).dual_regression([brain.image(each) for each in series])
    inside = brain.labels > 0
    maps = brain.values_of(ica.components_img_)[:, inside]
    for image, each in zip(images, series, strict=True):
        _, own = reference.dual_regression(stats.zscore(each[inside].T.astype(float), ddof=1), maps)
        assert_close(brain.values_of(image)[:, inside], own, np.abs(own).max(), 1e-3)


@pytest.mark.parametrize("seed", seeds(1))
@pytest.mark.parametrize("kind", KINDS)
def test_a_decoders_scores_follow_from_its_weights(data, kind, seed, tmp_path):
    same_grid = {"regridded": False, "cropped": False, "own_mask": False, "smoothed": False}
    scan = scan_of(data, kind, seed, tmp_path, **same_grid)
    brain = scan.brain
    decoder = ParcelDecoder(mask=brain.mask(), mesh=brain.meshes, n_parcels=300, cv=2)
    y = np.arange(40) % 4
    decoder.set_params(**scan.options).fit(
        group_run(data, kind), y, runs=True, conditions=[0, 1, 3]
    )
    found = decoder.decision_function(scan.img, runs=True, **scan.per_run)

    signals, sites = scan.cleaned_features(scan.on_grid(brain.labels) > 0, "zscore_sample")
    sites = scan.on_grid(np.arange(len(brain.labels)))[sites]
    weights = np.vstack([brain.values_of(decoder.coef_img_[label]) for label in (0, 1, 3)])
    expected = signals @ weights[:, sites].T + decoder.intercept_
    assert_close(found, expected, 1, 1e-4)


@pytest.mark.parametrize("seed", seeds(2))
def test_resampling(data, seed, tmp_path):
    """Each voxel of the new grid is a parcel of its own."""
    plain = dict.fromkeys(["nans", "own_mask", "filter", "censored", "regridded"], False)
    scan = scan_of(data, "volume", seed, tmp_path, **plain)
    angle = 0.1 * (seed % 2)  # an oblique grid takes another way
    turn = nib.eulerangles.euler2mat(angle)
    affine, shape = nib.affines.from_matvec(3.1 * turn, [-68.3, -105.7, -14.1]), (44, 54, 28)
    labels = 1 + np.arange(np.prod(shape), dtype="i4").reshape(shape)
    fwhm = scan.options["smoothing_fwhm"]
    grid = {"target_affine": affine, "target_shape": shape, "smoothing_fwhm": fwhm}
    found = Parcellation.load(nib.Nifti1Image(labels, affine), **grid).transform(scan.img)

    some = [0, 7, 11]
    series = scan.series.reshape(*scan.shape, -1)[..., some]
    expected = reference.resample(series, scan.affine, shape, affine)
    if fwhm:
        expected = reference.smooth(expected, affine, fwhm, labels > 0)
    assert_close(found[some], expected.reshape(-1, len(some)).T, series.max(), 5e-6)
