"""Missing data of every kind, and masks on other grids."""

import nibabel as nib
import numpy as np
import pytest
from helpers import AFFINE, smooth_noise, values
from nilearn import image, masking
from numpy.testing import assert_allclose, assert_array_equal

from nirena import Parcellation

SLABS = nib.Nifti1Image(1 + np.indices((4, 4, 30), "i2")[2] // 10, AFFINE)


def cut_short(how, n_slices):
    level = np.full((4, 4, 30, 5), 100, "f4")
    level[:, :, n_slices:] = np.nan if how == "nan" else 0
    return nib.Nifti1Image(level[:, :, :n_slices] if how == "grid" else level, AFFINE)


@pytest.mark.parametrize("fwhm", [None, 6])
@pytest.mark.parametrize("how", ["nan", "zero", "grid"])
@pytest.mark.parametrize(("n_slices", "share"), [(21, "70.0%"), (16, "53.3%"), (11, "36.7%")])
def test_coverage_has_one_meaning(how, n_slices, share, fwhm):
    atlas = Parcellation.load(SLABS, min_coverage=0.5, smoothing_fwhm=fwhm)
    with pytest.warns(UserWarning, match=f"coverage is {share} overall") as caught:
        signals = atlas.transform(cut_short(how, n_slices))
    assert len(caught) == 1
    assert_allclose(signals, [[100, 100 if n_slices > 15 else np.nan, np.nan]] * 5, rtol=1e-5)


def test_by_default_zeros_are_averaged_in_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="53.3% overall.*min_coverage"):
        assert_allclose(Parcellation.load(SLABS).transform(cut_short("zero", 16))[0], [100, 60, 0])
    path = Parcellation.load(SLABS, min_coverage=0.7).save(tmp_path / "p.nii")[0]
    assert Parcellation.load(path).min_coverage == 0.7
    with pytest.raises(ValueError, match="min_coverage"):
        Parcellation.load(SLABS, min_coverage=50).transform(SLABS)


def test_a_fit_reports_a_run_that_misses_much_of_the_mask():
    fit = Parcellation(3, mask=SLABS, atlas=SLABS, min_coverage=0.5)
    with pytest.warns(UserWarning, match="53.3%"):
        assert_allclose(fit.fit_transform(cut_short("zero", 16))[0], [100, 100, np.nan])
    assert str(fit.generate_report()).count('class="warning"') == 2


def test_a_voxel_reaches_to_its_edge():
    run = nib.Nifti1Image(smooth_noise((12, 12, 6), 9), np.eye(4))
    shifted = nib.affines.from_matvec(np.eye(3), [0.001] * 3)
    coarse = nib.affines.from_matvec(2 * np.eye(3), [0.5] * 3)
    for shape, affine in ((12, 12, 6), shifted), ((6, 6, 3), coarse):
        mask = nib.Nifti1Image(np.ones(shape, "u1"), affine)
        assert Parcellation(5, mask=mask).fit(run).sizes_.sum() == 864
    Parcellation(5).fit([run, nib.Nifti1Image(values(run), shifted)])
    with pytest.raises(ValueError, match="not on the grid"):
        Parcellation(5).fit(
            [run, nib.Nifti1Image(values(run), shifted * np.c_[np.ones((4, 3)), [300] * 3 + [1]])]
        )


@pytest.mark.parametrize("gain", [0, 2])
def test_an_odd_first_volume_leaves_the_air_out(data, gain):
    run = nib.load(data / "bold/bold.nii.gz").slicer[..., :34]
    plain = values(Parcellation(9).fit(run).mask_img_)
    assert_array_equal(plain, values(masking.compute_epi_mask(run.slicer[..., :32])))
    odd = nib.Nifti1Image(run.get_fdata() * np.r_[gain, np.ones(33)], run.affine)
    for kept in None, np.arange(1, 34):
        found = values(Parcellation(9).fit(odd, sample_mask=kept).mask_img_)
        assert 2 * np.sum(found & plain) / (found.sum() + plain.sum()) > 0.9


def test_a_mask_with_fractions_is_named_and_an_edited_one_holds(mask, run, tmp_path):
    with pytest.warns(UserWarning, match="holds fractions"):
        Parcellation(5, mask=image.smooth_img(mask, 4)).fit(run)
    mask.to_filename(tmp_path / "mask.nii.gz")
    loaded = nib.load(tmp_path / "mask.nii.gz")
    image.get_data(loaded)[:5] = 0
    assert Parcellation(5, mask=loaded).fit(run).sizes_.sum() == values(mask)[5:].sum()


def test_zeros_are_left_out_of_a_mask_of_any_size():
    level = np.full((30, 30, 30, 4), 100, "f4")
    level[:, :, 23:] = 0
    x, y, _ = np.indices(level.shape[:3], "i2")
    quarters = nib.Nifti1Image(1 + x // 15 + 2 * (y // 15), AFFINE)
    atlas = Parcellation.load(quarters, min_coverage=0.5)
    assert_allclose(atlas.transform(nib.Nifti1Image(level, AFFINE)), 100, rtol=1e-6)
