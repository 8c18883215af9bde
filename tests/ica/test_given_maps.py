"""Maps that were not fitted here: what is refused, how they are named, and binary networks."""

import brains
import nibabel as nib
import numpy as np
import pytest
import reference
from helpers import AFFINE, smooth_noise, surface_run, write_gifti
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from nirena import Parcellation
from nirena._cli import main
from nirena.decomposition import ParcelICA


def without_constant(signals, maps):
    courses = np.linalg.lstsq(maps.T.astype(float), signals.T)[0].T
    return courses, np.linalg.lstsq(stats.zscore(courses), signals)[0]


@pytest.mark.parametrize("kind", brains.KINDS)
def test_networks_that_fill_a_brain_give_maps_like_them(data, kind):
    brain = brains.brain(data, kind)
    inside = brain.labels > 0
    networks = np.where(inside, brain.labels % 7, -1)[:, None] == np.arange(7)
    rng = np.random.default_rng(0)
    series = 100 + rng.standard_normal((len(inside), 30), "f4")
    series += networks @ rng.standard_normal((7, 30), "f4")
    maps = brain.image(networks.astype("f4"))
    ica = ParcelICA.from_maps(maps, mask=brain.mask(), mesh=brain.meshes)
    with pytest.warns(UserWarning, match="add up to a constant"):
        (image,) = ica.dual_regression(brain.image(series))

    found = brain.values_of(image)[:, inside]
    signals = stats.zscore(series[inside].T.astype(float), ddof=1)
    assert_allclose(found, without_constant(signals, networks[inside].T)[1], atol=1e-3)
    assert np.diag(np.corrcoef(found, networks[inside].T), 7).min() > 0.8


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("case", ["room", "room without data", "network without data", "no mean"])
def test_the_constant_goes_by_what_a_run_covers(case):
    shape = 12, 10, 10
    slab = np.indices(shape)[0] // 3
    n_maps = 3 if "room" in case else 4
    maps = (slab[..., None] == np.arange(n_maps)).astype("f4")
    series = smooth_noise(shape, 40) + 2 * np.random.default_rng(1).normal(size=(4, 40))[slab]
    if case == "no mean":
        series -= series.mean(axis=(0, 1, 2))
    is_covered = (slab < 3) | ("without" not in case)
    run = nib.Nifti1Image(((100 + series) * is_covered[..., None]).astype("f4"), AFFINE)
    mask = nib.Nifti1Image(np.ones(shape, "u1"), AFFINE)
    ica = ParcelICA.from_maps(nib.Nifti1Image(maps, AFFINE), mask=mask, standardize=None)
    found = ica.dual_regression(run)[0].get_fdata()[is_covered].T

    signals = series[is_covered].T - series[is_covered].T.mean(axis=0)
    if case == "no mean":  # the four time courses are dependent
        assert np.diag(np.corrcoef(found, maps[is_covered].T), 4).min() > 0.8
        return
    plain = reference.dual_regression if case == "room" else without_constant
    assert_allclose(found[:3], plain(signals, maps[is_covered].T[:3])[1], atol=1e-3)
    assert not found[3:].any()


@pytest.mark.parametrize(
    "pattern",
    [
        "schaefer_tian/*.dlabel.nii",
        "schaefer_tian/*.nii.gz",
        "harvard_oxford/*.nii.gz",
        "downloads/yeo_2011/*.nii.gz",
        "downloads/hcp/*.dlabel.nii",
        "fslr32k/*.gii",
        "fsaverage5/*aparc*.annot",
    ],
)
def test_real_label_images_are_refused(data, pattern):
    with pytest.raises(ValueError, match="is a label image"):
        ParcelICA.from_maps(sorted(data.glob(f"atlases/{pattern}")))


def test_maps_of_whole_numbers_are_not_labels(mask):
    smooth = smooth_noise(mask.shape, 1)
    for values in smooth > 0, np.rint(100 * smooth), np.rint(30 * smooth).clip(0, 100):
        ica = ParcelICA.from_maps(nib.Nifti1Image(values.astype("i2"), AFFINE), mask=mask)
        assert len(ica.components_) == 1


@pytest.mark.filterwarnings("ignore:FastICA")
def test_a_pair_opens_under_the_name_that_saved_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run = surface_run()
    ica = ParcelICA(3, random_state=0).fit(run)
    for name in "ica.func.gii", "folder":
        ica.save(name)
        assert_array_equal(ParcelICA.from_maps(name).components_, ica.components_)

    for side in "left", "right":
        write_gifti(f"run_hemi-{side[0].upper()}.func.gii", run.data.parts[side])
    line = "ica run_hemi-L.func.gii run_hemi-R.func.gii --overwrite --maps"
    assert main(f"{line} ica.func.gii -o out".split()) == 0
    courses = np.loadtxt("out/run-1_components_timeseries.tsv", skiprows=1)
    assert_allclose(courses, ica.transform(run)[0], atol=1e-4)

    Parcellation(6).fit(run).save("atlas.label.gii")
    for rest, message in ("atlas.label.gii -o o", "label image"), ("folder -o folder", "an input"):
        assert main(f"{line} {rest}".split()) == 1
        assert message in capsys.readouterr().err
