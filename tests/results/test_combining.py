"""Two real atlases as one."""

import nibabel as nib
import numpy as np
import pytest
from helpers import AFFINE, values
from nibabel.processing import resample_from_to
from numpy.testing import assert_allclose, assert_array_equal

from nirena import Parcellation
from nirena._study.labels import load_atlases


def test_a_cropped_cortex_at_1_mm_and_a_subcortex_at_2_mm(data, tmp_path):
    paths = [next(data.glob(f"atlases/downloads/{d}/*.nii.gz")) for d in ("sch*", "xcp_d/*Tian")]
    cortex, deep = map(Parcellation.load, paths)
    both = Parcellation.load(f"{paths[0]}+{paths[1]}")
    assert both.lut_["name"].tolist() == [*cortex.lut_["name"], *deep.lut_["name"]]
    assert both.lut_["color"][:200].equals(cortex.lut_["color"])
    assert set(both.lut_["network"][200:]) == {"Other"} and both.lut_["network"].nunique() == 8
    assert_array_equal(both.sizes_[:200], cortex.sizes_)

    back = values(resample_from_to(both.labels_img_, deep.labels_img_, 0))
    is_deep = (values(deep.labels_img_) > 0) & ((back > 200) | (back == 0))
    assert_array_equal(back[is_deep], values(deep.labels_img_)[is_deep] + 200)
    assert is_deep.sum() > 0.97 * deep.sizes_.sum()
    again = Parcellation.load(cortex.combine(deep).save(tmp_path / "both.nii.gz")[0])
    assert_array_equal(values(again.labels_img_), values(both.labels_img_))
    assert again.lut_["network"].tolist() == both.lut_["network"].tolist()


def test_cifti_atlases_with_different_grayordinates(data):
    cortex, deep = (
        Parcellation.load(next(data.glob(f"atlases/downloads/xcp_d/*{name}/*.dlabel.nii")))
        for name in ("Gordon", "Tian")
    )
    models = nib.load(next(data.glob("atlases/schaefer_tian/*.dlabel.nii"))).header.get_axis(1)
    noise = np.random.default_rng(0).random((3, len(models)), "f4")
    run = nib.Cifti2Image(noise, (nib.cifti2.SeriesAxis(0, 1, 3), models))
    expected = np.hstack([cortex.transform(run), deep.transform(run)])
    assert_allclose(cortex.combine(deep).transform(run), expected, rtol=1e-5)


def test_the_first_wins_no_parcel_is_lost_and_the_grid_grows():
    first = nib.Nifti1Image(np.ones((4, 4, 4), "i2"), AFFINE)
    labels = np.zeros((8, 4, 4), "i2")
    labels[1], labels[3:] = 1, 2
    with pytest.warns(UserWarning, match="overlap in 32"), pytest.warns(match="parcel_2 would"):
        both = Parcellation.load(first).combine(nib.Nifti1Image(labels, AFFINE))
    assert both.sizes_.tolist() == [63, 1, 64] and both.lut_["name"].is_unique


def test_two_hemispheres_in_a_row_are_one_atlas_of_a_study(data, tmp_path):
    pair = [(None, str(path)) for path in sorted(data.glob("atlases/fsaverage5/*schaefer*"))]
    (atlas,) = load_atlases(pair, {}, tmp_path).values()
    assert atlas.groups.count == 200
