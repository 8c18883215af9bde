"""What save writes, read by other people's programs."""

import errno
import gzip
import json
import os
from pathlib import Path
from xml.etree import ElementTree as ET

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from helpers import AFFINE, cifti_run, module, sheet, smooth_noise, surface_run, tool, values
from nilearn.maskers import NiftiLabelsMasker
from numpy.testing import assert_allclose, assert_array_equal

from nirena import Parcellation

LUT_FORMATS = "freesurfer", "itksnap", "fsleyes", "fsl", "workbench"
NAMES = ['<b>&"é"</b>', "=1+1", "NA", "two\twords"]


@pytest.fixture
def fit(mask, run):
    run.header.set_sform(AFFINE, 4)
    run.header.set_qform(AFFINE, 4)
    run.header.set_xyzt_units("mm", "sec")
    run.header.set_zooms((3, 3, 3, 2))
    return Parcellation(300, mask=mask, smoothing_fwhm=5, standardize="psc").fit(run)


@pytest.fixture
def saved(fit, tmp_path):
    return fit.save(tmp_path / "p.nii.gz", LUT_FORMATS)[0]


def test_a_proper_label_image_comes_back_whole(fit, saved, run):
    image, loaded = nib.load(saved), Parcellation.load(saved)
    assert (image.get_data_dtype(), image.dataobj.slope, image.header["intent_code"]) == (
        "i2",
        1,
        1002,
    )
    assert_array_equal(np.unique(values(image)), np.arange(301))
    assert_array_equal(loaded.transform(run), fit.transform(run))
    header = loaded.inverse_transform(np.ones((2, 300))).header
    for each in header, image.header:
        assert (each["sform_code"], each["qform_code"], each.get_xyzt_units()) == (
            4,
            4,
            ("mm", "sec"),
        )
    assert header.get_zooms()[3] == 2
    masker = NiftiLabelsMasker(saved, lut=saved.with_name("p.tsv"), standardize=None).fit()
    assert masker.region_names_[0] == "parcel_1"


def test_more_parcels_than_int16_holds():
    fit = Parcellation(33000).fit(nib.Nifti1Image(smooth_noise((33, 33, 33), 1), AFFINE))
    assert (values(fit.labels_img_).dtype, values(fit.labels_img_).max()) == ("i4", 33000)


def test_format_version_1_opens_and_a_later_one_is_refused(run, tmp_path):
    labels = (1 + (np.indices(run.shape[:3])[0] > 4)).astype(np.int16)
    nib.Nifti1Image(labels, AFFINE).to_filename(tmp_path / "p.nii")
    sidecar = {
        "format_version": 1,
        "images": ["p.nii"],
        "meshes": [],
        "settings": {"method": "rena", "detrend": True},
    }
    (tmp_path / "p.json").write_text(json.dumps(sidecar))
    assert_allclose(Parcellation.load(tmp_path / "p.nii").transform(run).mean(axis=0), 0, atol=1e-5)
    (tmp_path / "p.json").write_text(json.dumps(sidecar | {"format_version": 2}))
    with pytest.raises(ValueError, match="Upgrade nirena"):
        Parcellation.load(tmp_path / "p.nii")


def test_nifti_tool_and_simpleitk(fit, saved):
    assert tool("nifti_tool", "-check_hdr", "-check_nim", "-infiles", saved).count("GOOD") == 2
    itk = module("SimpleITK")
    image = itk.ReadImage(str(saved))
    assert_array_equal(itk.GetArrayFromImage(image).T, values(fit.labels_img_))
    assert_allclose(image.GetOrigin(), AFFINE[:3, 3] * [-1, -1, 1])


def test_fslpy(fit, saved):
    atlases = module("fsl.data.atlases")
    description = atlases.AtlasDescription(str(saved.with_name("p.xml")))
    label = description.find(value=7)
    assert label.name == "parcel_7"
    assert_allclose(
        [label.x, label.y, label.z], fit.lut_.loc[6, ["x", "y", "z"]].to_list(), atol=1.5
    )
    assert (
        atlases.LabelAtlas(description).label((4, 5, 3), voxel=True)
        == values(fit.labels_img_)[4, 5, 3]
    )


def test_workbench_finds_the_same_table_inside_and_beside(saved, tmp_path):
    table = tmp_path / "p_workbench.txt"
    tool("wb_command", "-volume-label-import", saved, table, tmp_path / "imported.nii")
    for image in saved, tmp_path / "imported.nii":
        tool("wb_command", "-volume-label-export-table", image, 1, tmp_path / "exported.txt")
        assert (tmp_path / "exported.txt").read_text() == table.read_text()


def test_every_table_has_the_same_colour(fit, saved):
    def line(ending):
        return saved.with_name("p" + ending).read_text().splitlines()[-1].split()

    rgb = [str(c) for c in bytes.fromhex(fit.lut_["color"].iloc[-1][1:])]
    assert line("_freesurfer.txt") == ["300", "parcel_300", *rgb, "0"]
    assert line("_itksnap.txt") == ["300", *rgb, "1", "1", "1", '"parcel_300"']
    assert [str(round(255 * float(c))) for c in line(".lut")[1:4]] == rgb


def test_gifti_tool_and_workbench_read_surface_labels(tmp_path):
    Parcellation(12).fit(surface_run()).save(tmp_path / "p.label.gii")
    path = tmp_path / "p_hemi-R.label.gii"
    assert "is VALID" in tool("gifti_tool", "-infile", path, "-gifti_test")
    report = tool("wb_command", "-file-information", path)
    assert "CortexRight" in report and "parcel_12" in report


def test_workbench_extracts_the_same_ptseries(tmp_path):
    from nirena._cli import main

    run, labels, ours, theirs = (
        tmp_path / n for n in ("r.dtseries.nii", "p.dlabel.nii", "a.ptseries.nii", "b.ptseries.nii")
    )
    cifti_run().to_filename(run)
    Parcellation(16, mesh=(sheet(), sheet())).fit(run).save(labels)
    assert main(["extract", str(labels), str(run), "-o", str(ours)]) == 0
    tool("wb_command", "-cifti-parcellate", run, labels, "COLUMN", theirs)
    assert "Parcel Series" in tool("wb_command", "-file-information", ours)
    assert [nib.load(path).nifti_header["intent_code"] for path in (labels, ours)] == [3007, 3004]
    assert nib.load(ours).header.get_axis(0).step == 0.72
    assert_allclose(nib.load(ours).get_fdata(), nib.load(theirs).get_fdata(), atol=1e-5)


def test_anybodys_atlas_keeps_its_values_and_its_names_stay_text(run, tmp_path):
    index = np.array([7, 20, 300, 1001])
    atlas = nib.Nifti1Image(index[np.indices(run.shape[:3])[1] // 3].astype(float), AFFINE)
    atlas.to_filename(tmp_path / "a.nii")
    pd.DataFrame({"color": "#FF8000", "index": index, "name": NAMES}).to_csv(
        tmp_path / "a.tsv", sep="\t", index=False, encoding="utf-16"
    )
    loaded = Parcellation.load(tmp_path / "a.nii")
    assert (list(loaded.lut_["index"]), list(loaded.lut_["name"])) == (list(index), NAMES)
    assert_allclose(
        loaded.transform(run),
        NiftiLabelsMasker(atlas, standardize=None).fit_transform(run),
        rtol=1e-5,
    )

    assert set(loaded.lut_["color"]) == {"#ff8000"}
    loaded.save(tmp_path / "b.nii", LUT_FORMATS)
    expected = [*NAMES[:3], "two words"]
    assert [label.text for label in ET.parse(tmp_path / "b.xml").iter("label")] == expected
    assert "\t'=1+1\t" in (tmp_path / "b.tsv").read_text()
    assert list(Parcellation.load(tmp_path / "b.nii").lut_["name"]) == expected
    assert list(Parcellation.load(nib.load(tmp_path / "b.nii")).lut_["name"]) == expected


def test_bad_requests_write_nothing(fit, run, tmp_path):
    (tmp_path / "p.tsv").write_text("mine")
    for args, message in [
        (["p.nii"], "p.tsv exists"),
        (["q.label.gii"], ".nii.gz or .nii"),
        (["q.nii", ["spm"]], "tables"),
    ]:
        with pytest.raises((FileExistsError, ValueError), match=message):
            fit.save(tmp_path / args[0], *args[1:])
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("p.tsv", "mine")]
    with pytest.raises(ValueError, match="not a label image"):
        Parcellation.load(run.slicer[..., 0])


def test_sidecars_serve_their_own_image_under_any_name(fit, saved, run):
    with pytest.warns(UserWarning, match=r"p\.lut.* may describe earlier parcels"):
        other = Parcellation(5, detrend=True).fit(run).save(saved.with_name("p.nii"), (), True)[0]
    with pytest.warns(UserWarning, match=r"describe p\.nii, so"):
        assert not Parcellation.load(saved).detrend
    saved.write_bytes(gzip.compress(other.read_bytes()))
    assert Parcellation.load(saved).detrend
    other.unlink()
    assert Parcellation.load(saved).detrend


def test_a_mesh_of_the_same_stem_is_left_alone(tmp_path):
    (tmp_path / "p_hemi-L.surf.gii").write_text("mine")
    Parcellation(12).fit(surface_run()).save(tmp_path / "p.label.gii", overwrite=True)
    assert (tmp_path / "p_hemi-L.surf.gii").read_text() == "mine"


def at_call(n, function, action):
    calls = iter(range(10**6))
    return lambda *args: action() if next(calls) == n else function(*args)


@pytest.mark.parametrize("step", range(3))
def test_a_full_disk_leaves_the_earlier_files(saved, run, step, monkeypatch):
    def full():
        raise OSError(errno.ENOSPC, "No space left on device")

    before = {path: path.read_bytes() for path in saved.parent.iterdir()}
    monkeypatch.setattr(os, "fsync", at_call(step, os.fsync, full))
    with pytest.raises(OSError, match=r"p\.nii\.gz: No space"):
        Parcellation(5).fit(run).save(saved, overwrite=True)
    assert {path: path.read_bytes() for path in saved.parent.iterdir()} == before


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork", "ignore:.*earlier parcels")
@pytest.mark.parametrize("step", range(3))
def test_a_kill_leaves_the_earlier_parcellation(fit, saved, run, step):
    other = Parcellation(5).fit(run)
    if not (child := os.fork()):
        Path.replace = at_call(step, Path.replace, lambda: os._exit(9))
        try:
            other.save(saved, overwrite=True)
        finally:
            os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 9
    assert_array_equal(Parcellation.load(saved).transform(run), fit.transform(run))
    other.save(saved, overwrite=True)
    assert len(Parcellation.load(saved).lut_) == 5 and not list(saved.parent.glob(".*"))
