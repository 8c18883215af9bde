"""Grey matter, hemispheres that are apart or mirrored, and meshes that are found."""

import pickle
import shutil
from pathlib import Path

import brains
import miniatures
import nibabel as nib
import numpy as np
import pytest
from helpers import (
    AFFINE,
    cifti_run,
    count_pieces,
    count_volume_pieces,
    sheet,
    smooth_noise,
    values,
)
from nibabel.affines import apply_affine
from nilearn.datasets import load_mni152_brain_mask, load_mni152_gm_template
from nilearn.image import resample_to_img
from numpy.testing import assert_array_equal
from scipy import ndimage

from nirena import Parcellation
from nirena.bids import find_runs

SHAPE = 11, 12, 10  # x = 0 is the sixth plane


def x_of(image):
    return apply_affine(image.affine, np.indices(image.shape[:3]).transpose(1, 2, 3, 0))[..., 0]


def assert_paired(lut):
    partners = lut.set_index("index").loc[lut["partner"]]
    assert_array_equal(partners["partner"], lut["index"])
    assert_array_equal(partners["color"], lut["color"])
    assert_array_equal(partners["name"].str[1:], lut["name"].str[1:])
    assert (partners["hemisphere"].to_numpy() != lut["hemisphere"].to_numpy()).all()


def assert_on_their_sides(parcellation):
    labels = values(parcellation.labels_img_)
    x = x_of(parcellation.labels_img_)
    is_left = np.isin(labels, parcellation.lut_.query("hemisphere == 'L'")["index"])
    assert x[is_left].max() <= 0 <= x[(labels > 0) & ~is_left].min()
    assert count_volume_pieces(labels) == len(parcellation.lut_)


@pytest.mark.filterwarnings("ignore:.*(islands|counterpart)")
@pytest.mark.parametrize("seed", range(30))
def test_ragged_masks_give_exactly_k_connected_parcels(seed):
    rng = np.random.default_rng(seed)
    inside = ndimage.gaussian_filter(rng.standard_normal(SHAPE), 1) > rng.uniform(-0.15, 0.12)
    affine = AFFINE + np.outer([1, 0, 0, 0], [0, 0, 0, rng.choice([0, 0.75, 1.5])])
    run = nib.Nifti1Image(smooth_noise(SHAPE, 20, seed), affine)
    options = {"compactness": seed % 2, "method": "rena" if seed % 4 == 2 else "refined"}
    options["mask"] = nib.Nifti1Image(inside.astype("u1"), affine)
    count = 2 * int(rng.integers(25, 40))
    for how in "apart", "mirrored":
        parcellation = Parcellation(count, hemispheres=how, **options).fit(run)
        assert_array_equal(np.unique(parcellation.labels_img_.dataobj), np.arange(count + 1))
        assert_on_their_sides(parcellation)
    assert_paired(parcellation.lut_)


@pytest.mark.filterwarnings("ignore:.*(islands|counterpart)")
@pytest.mark.parametrize("kind", brains.KINDS)
def test_mirrored_whole_brains(data, kind):
    brain = brains.brain(data, kind)
    run = brain.image(brains.simulate(brain, 12, np.random.default_rng(0)))
    options = {"mesh": brain.meshes, "compactness": 1, "min_component_size": 20}
    if kind == "volume":
        options["mask"] = brain.mask()
    parcellation = Parcellation(300, hemispheres="mirrored", **options).fit(run)

    lut = parcellation.lut_
    assert_paired(lut)
    left, right = np.split(lut[["x", "y", "z"]].to_numpy(), 2)
    assert np.median(np.linalg.norm(left * [-1, 1, 1] - right, axis=1)) < 7
    assert left[:, 0].max() < 1 and right[:, 0].min() > -1
    if kind == "volume":
        assert_on_their_sides(parcellation)
        return
    labels = brain.values_of(parcellation.labels_img_).ravel().astype(int)
    on_mesh = ~brain.is_voxel & (labels > 0)
    pieces = count_pieces(labels[on_mesh], brain.adjacency[on_mesh][:, on_mesh])
    assert pieces == len(np.unique(labels[on_mesh]))
    if kind == "cifti":
        structures = dict(zip(labels, brain.axis.name, strict=True))
        for label in range(1, 151):
            assert structures[label].replace("LEFT", "RIGHT") == structures[label + 150]


def test_mirrored_parcels_are_saved_pickled_adapted_and_merged(run, mask, tmp_path):
    fitted = Parcellation(24, mask=mask, hemispheres="mirrored", max_size=45).partial_fit(run)
    assert fitted.sizes_.max() <= 45
    assert_paired(pickle.loads(pickle.dumps(fitted)).partial_fit(run).lut_)
    fitted.with_networks(3, run).save(tmp_path / "a.nii.gz")

    loaded = Parcellation.load(tmp_path / "a.nii.gz")
    other = nib.Nifti1Image(smooth_noise(SHAPE, 30, 5), AFFINE)
    coarse = loaded.coarsen(other, 10)
    for result in loaded, loaded.adapt(other, prior=0), coarse, fitted.coarsen(other, 2):
        assert_paired(result.lut_)
        assert_on_their_sides(result)
    assert coarse.lut_["name"].str.fullmatch(r"[LR]H_Net\d_\d").all()
    members = {label: text.split() for label, text in coarse.lut_[["index", "members"]].to_numpy()}
    merged = values(coarse.labels_img_)
    for fine, label in set(zip(values(loaded.labels_img_).flat, merged.flat, strict=True)) - {
        (0, 0)
    }:
        assert str(fine) in members[label]
    with pytest.raises(ValueError, match="in pairs"):
        loaded.coarsen(other, 9)


def test_what_has_no_midline_or_no_pairs(data, run, mask):
    with pytest.raises(ValueError, match=r"n_parcels=21 cannot be met. Pass 22"):
        Parcellation(21, hemispheres="mirrored").fit(run)
    with pytest.raises(ValueError, match="own space"):
        Parcellation(20, hemispheres="apart").fit(data / "bold/bold.nii.gz")
    with pytest.raises(ValueError, match="lies in one"):
        Parcellation(20, hemispheres="apart", mask=mask.slicer[:4]).fit(run)
    with pytest.raises(ValueError, match="lies in one"):
        options = {"hemispheres": "mirrored", "mesh": "fsaverage5"}
        Parcellation(20, **options).fit(data / "rest_surface/rest.lh.mgz")
    with pytest.raises(ValueError, match="hemispheres"):
        Parcellation(20, hemispheres="both").fit(run)


def assert_only_adds_nuclei(mask_img, expected):
    assert values(mask_img)[expected > 0].all()
    added = apply_affine(mask_img.affine, np.argwhere(values(mask_img) > expected))
    assert len(added) and (np.abs(added - [0, -7, 4]) < [35, 32, 19]).all()


def test_grey_matter_is_the_mean_of_a_folders_tissue_maps(data, tmp_path):
    tissue = nib.load(next(data.glob("fmriprep/*/anat/*label-GM_probseg.nii.gz")))
    brain = brains.brain(data, "volume")
    maps = [tissue.get_fdata(), np.roll(tissue.get_fdata(), 2, axis=1)]
    for subject, probabilities in zip(["sub-01", "sub-02"], maps, strict=True):
        stem = f"{subject}_space-{brains.TEMPLATE}"
        series = brain.image(brains.simulate(brain, 4, np.random.default_rng(0)))
        miniatures.put(tmp_path / f"{subject}/func/{stem}_desc-preproc_bold.nii", series)
        miniatures.put(tmp_path / f"{subject}/func/{stem}_desc-brain_mask.nii", brain.mask())
        image = nib.Nifti1Image(probabilities, tissue.affine)
        miniatures.put(tmp_path / f"{subject}/anat/{stem}_label-GM_probseg.nii", image)
        miniatures.put(tmp_path / f"{subject}/anat/{subject}_label-GM_probseg.nii", "not this")

    parcellation = Parcellation(2000, mask="gm").fit(find_runs(tmp_path))
    expected = (np.mean(maps, axis=0) > 0.3) & (brain.labels > 0).reshape(tissue.shape)
    assert_only_adds_nuclei(parcellation.mask_img_, expected)


@pytest.mark.filterwarnings("ignore:.*islands")
def test_grey_matter_is_nilearns_in_mni_space_and_unknown_elsewhere(data):
    brain = load_mni152_brain_mask(3)
    series = smooth_noise(brain.shape, 4) * values(brain)[..., None]
    parcellation = Parcellation(500, mask="gm").fit(nib.Nifti1Image(series, brain.affine))
    template = resample_to_img(load_mni152_gm_template(), brain, "nearest")
    assert_only_adds_nuclei(parcellation.mask_img_, (template.get_fdata() > 0.3) & values(brain))
    for other in data / "bold/bold.nii.gz", cifti_run():
        with pytest.raises(ValueError, match="mask='gm' needs volumes in MNI space"):
            Parcellation(20, mask="gm").fit(other)


def test_fsaverage5_is_nilearns(data):
    path = data / "rest_surface/rest.lh.mgz"
    named = Parcellation(50, mesh="fsaverage5").fit(path)
    given = Parcellation(50, mesh=data / "rest_surface/fsa5.pial.lh.gii").fit(path)
    assert_array_equal(named.labels_, given.labels_)
    with pytest.raises(ValueError, match="fetch_surf_fsaverage"):
        Parcellation(50, mesh="fsaverage6").fit(path)


def test_a_folders_own_surfaces_serve(tmp_path):
    run = tmp_path / "sub-01/func/sub-01_task-rest_space-fsLR_den-91k_bold.dtseries.nii"
    miniatures.put(run, cifti_run())
    with pytest.raises(ValueError, match="--mesh"):
        Parcellation(20).fit(find_runs(tmp_path))
    for side in "LR":
        mesh = sheet()
        arrays = map(
            nib.gifti.GiftiDataArray, [mesh.coordinates, mesh.faces], ["pointset", "triangle"]
        )
        stem = tmp_path / f"sub-01/anat/sub-01_hemi-{side}"
        path = Path(f"{stem}_space-fsLR_den-32k_midthickness.surf.gii")
        miniatures.put(path, nib.GiftiImage(darrays=list(arrays)))
        shutil.copy(run, f"{stem}_midthickness.surf.gii")  # in another space, and unreadable
    expected = Parcellation(20, mesh=(sheet(), sheet())).fit(run)
    assert_array_equal(Parcellation(20).fit(find_runs(tmp_path)).labels_, expected.labels_)
