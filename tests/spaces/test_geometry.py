"""What is written lies where its input lies, and odd files are read."""

import shutil

import nibabel as nib
import numpy as np
import pytest
from helpers import AFFINE, broken_link, module, sheet, smooth_noise, tool, values
from nibabel import gifti
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import netcdf_file
from scipy.spatial.transform import Rotation

from nirena import Parcellation


def random_header(path, seed):
    rng = np.random.default_rng(seed)
    zooms = np.diag(rng.uniform(1, 4, 3) * [rng.choice([-1, 1]), 1, 1])
    sform, qform = (
        nib.affines.from_matvec(
            Rotation.random(None, rng).as_matrix() @ zooms, rng.normal(0, 30, 3)
        )
        for _ in range(2)
    )
    image = nib.Nifti1Image(smooth_noise((6, 5, 4), 1)[..., 0], None)
    image.header.set_sform(sform, seed % 3 * 2 - (seed == 1))
    image.header.set_qform(qform, seed // 3 % 3)
    image.header.set_xyzt_units(["unknown", "mm", "micron", "meter"][seed % 4])
    image.to_filename(path)
    return path


@pytest.mark.parametrize("seed", range(12))
def test_every_reader_puts_the_labels_on_their_input(seed, tmp_path):
    itk, source = module("SimpleITK"), random_header(tmp_path / "in.nii", seed)
    fit = Parcellation(4).fit(source)
    fit.inverse_transform(np.ones(4)).to_filename(painted := tmp_path / "painted.nii")

    def place(path):
        read, info = itk.ReadImage(str(path)), tool("wb_command", "-file-information", path)
        matrices = *read.GetOrigin(), *read.GetSpacing(), *read.GetDirection()
        return np.r_[matrices, nib.load(path).affine.ravel()], info.split("sform:")[1].split()[:12]

    expected, workbench = place(source)
    for path in fit.save(tmp_path / "p.nii.gz")[0], painted:
        assert_allclose(place(path)[0], expected, rtol=1e-5, atol=1e-9)
        assert place(path)[1] == workbench


def test_on_a_new_grid_both_matrices_move_alike(tmp_path):
    source = nib.load(random_header(tmp_path / "in.nii", 5))
    halve = np.diag([2, 2, 2, 1])
    labels = Parcellation(2, target_affine=source.affine @ halve).fit(source).labels_img_
    assert_allclose(labels.get_qform(), source.get_qform() @ halve, atol=1e-4)


def test_a_mesh_knows_its_side_under_any_name(meshes, tmp_path):
    left, right = (shutil.copy(m, tmp_path / f"{i}.surf.gii") for i, m in enumerate(meshes))
    run = nib.GiftiImage(darrays=[gifti.GiftiDataArray(smooth_noise((32492,), 1)[:, 0])])
    assert list(Parcellation(9, mesh=right).fit(run).labels_img_.data.parts) == ["right"]
    with pytest.raises(ValueError, match="right hemisphere, but stands where the left"):
        Parcellation(9, mesh=(right, left)).fit((run, run))


def test_a_node_index_is_no_volume():
    X, order = smooth_noise((90,), 6), np.random.default_rng(0).permutation(90).astype("i4")
    arrays = [gifti.GiftiDataArray(column.copy()) for column in X[order].T]
    listed = nib.GiftiImage(darrays=[gifti.GiftiDataArray(order, "node index"), *arrays])
    assert_allclose(Parcellation(1.0, mesh=sheet()).fit_transform(listed), X.T)


def test_minc_has_time_first(tmp_path):
    X = smooth_noise((4, 5, 6), 7)
    with netcdf_file(tmp_path / "r.mnc", "w") as file:
        axes = "time", "zspace", "yspace", "xspace"
        for axis, length in zip(axes, (7, 4, 5, 6), strict=True):
            file.createDimension(axis, length)
            dimension = file.createVariable(axis, "d", ())
            dimension.spacing, dimension.step, dimension.start = b"regular__", 2.0, 0.0
        file.createVariable("image", "f", axes)[:] = np.moveaxis(X, 3, 0)
        for name in "image-max", "image-min":
            file.createVariable(name, "d", ())
    found = Parcellation(1).fit_transform(tmp_path / "r.mnc")
    assert_allclose(found[:, 0], X.mean(axis=(0, 1, 2)), atol=1e-6)


@pytest.mark.parametrize("stray", [b"\n", b"\x1f", b"trailing words"])
def test_stray_bytes_after_a_gzip_stream_are_ignored(run_file, stray):
    expected = Parcellation(5).fit_transform(run_file)
    run_file.write_bytes(run_file.read_bytes() + stray)
    assert_array_equal(Parcellation(5).fit_transform(run_file), expected)


@pytest.mark.parametrize("name", ["p.nii", "p.json", "p.tsv"])
def test_a_link_without_its_content_is_named(run, tmp_path, name):
    Parcellation(5).fit(nib.Nifti1Image(values(run), AFFINE)).save(tmp_path / "p.nii")
    (tmp_path / name).unlink()
    broken_link(tmp_path / name)
    with pytest.raises(FileNotFoundError, match=f"{name} is a link whose content is absent"):
        Parcellation.load(tmp_path / "p.nii")
