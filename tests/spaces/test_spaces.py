"""The contract of every space, then what is particular to surfaces and CIFTI."""

import nibabel as nib
import numpy as np
import pytest
from helpers import (
    AFFINE,
    cifti_run,
    count_pieces,
    count_volume_pieces,
    mesh_adjacency,
    sheet,
    smooth_noise,
    surface_run,
    write_gifti,
)
from nilearn.maskers import SurfaceLabelsMasker, SurfaceMasker
from nilearn.surface import SurfaceImage
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from nirena import Parcellation
from nirena._spaces import load_meshes, open_sources

KINDS = {
    "p.nii.gz": lambda: (nib.Nifti1Image(smooth_noise((5, 6, 7), 30), AFFINE), None),
    "p.label.gii": lambda: (surface_run(), None),
    "p.dlabel.nii": lambda: (cifti_run(), (sheet(), sheet())),
}


def read(img, mesh=None):
    (source,) = open_sources(img, load_meshes(mesh))
    return source.space, np.concatenate(list(source.read()), axis=-1)


@pytest.mark.parametrize("name", KINDS)
def test_the_contract(name, tmp_path):
    img, mesh = KINDS[name]()
    space, array = read(img, mesh)
    assert array.shape == (*space.shape, 30)
    assert_array_equal(read(space.image(array))[1], array)
    assert_array_equal(space.nearest(array[..., 0], space), array[..., 0])
    mask = array[..., 0] > -1
    assert space.graph(mask, 6).n_nodes == len(space.coordinates(mask)) == mask.sum()

    fit = Parcellation(16, mesh=mesh, detrend=True)
    signals = fit.fit_transform(img)
    assert count_pieces(fit.labels_, space.graph(np.ones(space.shape, bool), 6).adjacency()) == 16
    assert_allclose(fit.transform(fit.inverse_transform(signals)), signals, atol=1e-5)
    fit.save(tmp_path / name)
    loaded = Parcellation.load(tmp_path / name)
    assert_array_equal(loaded.transform(img), signals)
    assert loaded.lut_.equals(fit.lut_)
    finer = Parcellation(40, mesh=mesh, atlas=tmp_path / name, mask=fit.mask_img_).fit(img)
    assert_array_equal(finer.lut_["parent"][finer.labels_], fit.labels_ + 1)


def test_kinds_do_not_mix(run):
    with pytest.raises(ValueError, match="mixes volume and surface"):
        Parcellation(5).fit(run).transform(surface_run())


def test_a_surface_masker_has_nilearns_numbers(tmp_path):
    run, settings = surface_run(), {"smoothing_fwhm": 3, "standardize": "zscore_sample"}
    fit = Parcellation(12, mask=SurfaceMasker(**settings)).fit(run)
    expected = SurfaceLabelsMasker(fit.labels_img_, **settings).fit().transform(run)
    assert_allclose(fit.transform(run), expected, atol=1e-4)
    fit.save(tmp_path / "sub-1_space-x_dseg.label.gii")
    assert (tmp_path / "sub-1_hemi-R_space-x_dseg.label.gii").exists()
    assert_allclose(
        Parcellation.load(tmp_path / "sub-1_space-x_dseg.label.gii").transform(run),
        expected,
        atol=1e-4,
    )


def test_hemispheres_that_number_their_regions_alike_stay_apart(tmp_path, run):
    for side in "LR":
        table = nib.gifti.GiftiLabelTable()
        for key, name in enumerate(["???", f"{side}_back", f"{side}_front"]):
            table.labels.append(nib.gifti.GiftiLabel(key, 1, 0, 0, 1))
            table.labels[-1].label = name
        labels = nib.gifti.GiftiDataArray(np.arange(90, dtype="i4") // 30, "label")
        nib.GiftiImage(labeltable=table, darrays=[labels]).to_filename(
            tmp_path / f"{side}.label.gii"
        )
    atlas, signals = Parcellation.load(tmp_path / "?.label.gii"), surface_run()
    assert list(atlas.lut_["name"]) == ["L_back", "L_front", "R_back", "R_front"]
    expected = signals.data.parts["right"][30:60].mean(axis=0)
    assert_allclose(atlas.transform(signals)[:, 2], expected, atol=1e-6)
    with pytest.raises(ValueError, match="is a volume, but a mesh"):
        atlas.transform(run)


def test_hemispheres_come_in_pairs(tmp_path):
    run = surface_run()
    pair = [
        write_gifti(tmp_path / f"{s[0]}h.func.gii", run.data.parts[s]) for s in ("left", "right")
    ]
    fit = Parcellation(12, mesh=(sheet(), sheet()))
    assert_array_equal(fit.fit_transform(pair), Parcellation(12).fit_transform(run))
    assert len(fit.transform([pair, pair])) == len(fit.transform(pair * 2)) == 2
    for imgs, message in [
        (pair[::-1], "rh.func.gii is a right"),
        (pair[0], "one hemisphere of two"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.transform(imgs)
    with pytest.raises(ValueError, match="has 90 values in a volume, but the left mesh has 100"):
        Parcellation(mesh=sheet(10)).fit(pair[0])
    with pytest.raises(ValueError, match="need their mesh"):
        Parcellation().fit(pair)


@pytest.mark.filterwarnings("ignore:.*small islands")
def test_a_lone_vertex_is_its_own_parcel():
    fit = Parcellation(9).fit(
        SurfaceImage({"right": sheet(lone=1)}, {"right": smooth_noise((91,), 9)})
    )
    assert count_pieces(fit.labels_, mesh_adjacency(sheet().faces, 91)) == 9
    assert fit.sizes_[fit.labels_[-1]] == 1


def test_the_real_hemisphere(data):
    folder = data / "rest_surface"
    fit = Parcellation(200, mesh=folder / "fsa5.pial.lh.gii").fit(
        folder / "rest.lh.mgz", confounds=folder / "confounds.txt"
    )
    labels, faces = fit.labels_img_.data.parts["left"], nib.load(fit.mesh).agg_data("triangle")
    assert_array_equal(
        labels > 0, nib.load(folder / "rest.lh.mgz").get_fdata().std(axis=3).ravel() > 0
    )
    assert count_pieces(fit.labels_, mesh_adjacency(faces, 10242)[labels > 0][:, labels > 0]) == 200
    with pytest.raises(ValueError, match="holds surface data"):
        Parcellation().fit(folder / "rest.lh.mgz")


def test_the_cortical_graph_is_hcps_and_zero_pixdim_opens(data, meshes):
    space, _ = read(data / "cifti/S1200.sulc_MSMAll.32k_fs_LR.dscalar.nii", meshes)
    ours = space.graph(np.ones(space.shape, bool), 6).adjacency()
    assert (ours != (sparse.load_npz(data / "cifti/cortical_adjacency.npz") > 0)).nnz == 0


def test_no_parcel_spans_two_structures(data, meshes):
    path = data / "cifti/ones.dscalar.nii"
    fit, models = Parcellation(400, mesh=meshes).fit(path), nib.load(path).header.get_axis(1)
    assert len(set(zip(fit.labels_, models.name, strict=True))) == 400
    volume, deep = np.zeros(models.volume_shape, int), models.volume_mask
    volume[tuple(models.voxel[deep].T)] = np.unique(fit.labels_[deep], return_inverse=True)[1] + 1
    assert count_volume_pieces(volume) == volume.max()


def test_somebody_elses_dlabel_gives_their_ptseries(data):
    atlas = Parcellation.load(data / "cifti/Conte69.parcellations_VGD11b.32k_fs_LR.dlabel.nii")
    theirs = nib.load(next(data.glob("cifti/*.ptseries.nii")))
    signals = atlas.transform(next(data.glob("cifti/*.dtseries.nii")))
    columns = [list(atlas.lut_["name"]).index(name) for name in theirs.header.get_axis(1).name]
    assert_allclose(signals[:, columns], theirs.get_fdata(), rtol=1e-5)
