"""Missing data mean the same in every workflow."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from helpers import AFFINE, smooth_noise, values
from numpy.testing import assert_allclose, assert_array_equal

from nirena import Parcellation
from nirena._cli import main
from nirena.decomposition import ParcelICA

SHAPE = 24, 24, 20
pytestmark = pytest.mark.filterwarnings("ignore:.*(coverage|converge)")


def image(volumes):
    return nib.Nifti1Image(volumes.astype("f4"), AFFINE)


def cropped(volumes, how):
    """Without the top six slices."""
    if how == "grid":
        return image(volumes[:, :, :14])
    volumes = volumes.copy()
    volumes[:, :, 14:] = {"zero": 0, "nan": np.nan}[how]
    return image(volumes)


def networks(seed):
    """Four sparse maps, each of which reaches through all slices."""
    maps = smooth_noise(SHAPE, 4, 7) ** 3
    rng = np.random.default_rng(seed)
    return 500 + maps @ rng.standard_normal((4, 80)) + 3 * rng.standard_normal((*SHAPE, 80))


@pytest.mark.parametrize("how", ["zero", "nan", "grid"])
def test_a_cropped_run_has_the_same_courses_and_maps(how):
    run = networks(0)
    ica = ParcelICA(4, random_state=0).fit(image(run))
    runs = [image(run), cropped(run, how)]
    whole, part = ica.transform(runs)
    assert_allclose(part.std(axis=0), whole.std(axis=0), rtol=0.03)
    whole, part = map(values, ica.dual_regression(runs))
    assert_allclose(part[:, :, :14], whole[:, :, :14], atol=0.05)
    assert not part[:, :, 14:].any()


@pytest.mark.parametrize("options", [{}, {"unmix": "parcels"}, {"max_memory": "10.5MB"}])
@pytest.mark.parametrize("how", ["zero", "nan"])
def test_group_maps_are_not_halved_where_a_run_is_missing(how, options):
    ica = ParcelICA(4, mask=image(np.ones(SHAPE)), random_state=0, **options)
    whole = ica.fit([image(networks(0)), image(networks(1))]).components_img_
    part = ica.fit([image(networks(0)), cropped(networks(1), how)]).components_img_

    def top_over_bottom(maps):
        return values(maps)[:, :, 14:].std() / values(maps)[:, :, :14].std()

    assert_allclose(top_over_bottom(part), top_over_bottom(whole), rtol=0.1)


def test_amplitude_follows_the_fluctuations():
    run = networks(0)
    ica = ParcelICA(4, random_state=0).fit(image(run))
    runs = [image(run), image(2 * run - 500)]
    for amplitude, factor in (False, 1), (True, 2):
        plain, doubled = map(values, ica.dual_regression(runs, amplitude=amplitude))
        assert_allclose(doubled, factor * plain, atol=1e-3)


@pytest.mark.parametrize("how", ["zero", "nan", "grid"])
def test_adapted_borders_do_not_follow_the_edge_of_a_runs_field(how):
    x, _, z = np.indices(SHAPE)
    labels = 1 + x // 12 + 2 * (z >= 12)  # a border two slices below that edge
    rng = np.random.default_rng(0)
    first, second = (
        100 + 2 * rng.standard_normal((n, 5)).T[labels] + rng.standard_normal((*SHAPE, n))
        for n in (20, 100)
    )
    second += 3 * rng.standard_normal(100)  # a global signal, which the missing part lacks
    atlas = Parcellation.load(image(labels))
    adapted = atlas.adapt([cropped(second, how), image(first)], prior=0)
    assert_array_equal(values(adapted.labels_img_), labels)


@pytest.mark.parametrize("min_coverage", [None, 0.5])
def test_a_blank_parcel_of_scaled_integers_has_no_correlations(min_coverage, tmp_path):
    run = 900 * smooth_noise((6, 6, 6), 40) + 700
    run[:2] = 0
    nib.Nifti1Image(run, AFFINE, dtype="i2").to_filename(tmp_path / "run.nii")
    assert nib.load(tmp_path / "run.nii").get_fdata()[0].all()
    image(1 + np.indices((6, 6, 6))[0]).to_filename(tmp_path / "atlas.nii")
    line = f"extract {tmp_path}/atlas.nii {tmp_path}/run.nii --detrend --connectome"
    line += f" --min-coverage {min_coverage}" if min_coverage else ""
    assert main(f"{line} -o {tmp_path}/s.tsv".split()) == 0
    matrix = pd.read_csv(tmp_path / "s_relmat.tsv", sep="\t", index_col=0)
    assert matrix.isna().all().tolist() == [True] * 2 + [False] * 4
    assert pd.read_csv(tmp_path / "s.tsv", sep="\t").iloc[:, 0].isna().all() == bool(min_coverage)


@pytest.mark.parametrize("angle", [0, 0.2])
def test_a_sharp_phantom_is_resampled_alike_from_a_file_and_from_memory(angle, tmp_path):
    phantom = np.zeros((100, 100, 100, 3), "f4")
    phantom[40:60, 40:60, 40:60] = [1000, 2000, 1000]
    image(phantom).to_filename(tmp_path / "phantom.nii")
    affine = nib.affines.from_matvec(4.1 * nib.eulerangles.euler2mat(angle), [95, 85, 100])
    labels = nib.Nifti1Image(1 + np.arange(20**3, dtype="i2").reshape(20, 20, 20), affine)
    atlas = Parcellation.load(labels, target_affine=affine, target_shape=labels.shape)
    assert_array_equal(atlas.transform(image(phantom)), atlas.transform(tmp_path / "phantom.nii"))
