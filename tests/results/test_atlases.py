"""Other people's atlases, against nibabel and Workbench."""

import re
import warnings

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from helpers import AFFINE, cifti_run, surface_run, tool
from nibabel import cifti2, gifti
from numpy.testing import assert_allclose, assert_array_equal

from nirena import Parcellation
from nirena._cli import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
THREE = nib.Nifti1Image(np.arange(4, dtype="i2").reshape(4, 1, 1), AFFINE)


def names(path, **options):
    return list(Parcellation.load(path, **options).lut_["name"])


def write_labels(path, labels, legend):
    table = gifti.GiftiLabelTable()
    for key, name in legend.items():
        table.labels.append(gifti.GiftiLabel(key, 1, 0, 0, 1))
        table.labels[-1].label = name
    array = gifti.GiftiDataArray(np.asarray(labels, "i4"), "label")
    nib.GiftiImage(labeltable=table, darrays=[array]).to_filename(path)
    return path


@pytest.mark.parametrize(("name", "count"), [("aparc", 35), ("schaefer_200", 100)])
def test_annotations_are_nibabels_with_the_sides_apart(data, name, count):
    paths = sorted(data.glob(f"atlases/fsaverage5/*_{name}.annot"))
    atlas = Parcellation.load(paths)
    assert len(atlas.lut_) == atlas.lut_["name"].nunique() == 2 * count
    for side, path in enumerate(paths):
        labels, colors, theirs = nib.freesurfer.read_annot(path)
        ours = atlas.labels_img_.data.parts[["left", "right"][side]]
        assert_array_equal(ours, np.where(labels > 0, labels + side * count, 0))
        row = atlas.lut_.iloc[side * count + 4]
        assert row["name"].endswith(theirs[5].decode())
        assert list(bytes.fromhex(row["color"][1:])) == list(colors[5, :3])


def test_a_pair_with_the_same_names_is_asked_about(data):
    pair = data / "atlases/fslr32k/*.label.gii"
    with pytest.warns(UserWarning, match="split_hemispheres"):
        assert names(pair) == names(pair, split_hemispheres=False)
    apart = names(pair, split_hemispheres=True)
    assert (len(apart), apart[0], apart[34]) == (68, "left_bankssts", "right_bankssts")


def test_real_volume_atlases_find_their_tables(data, tmp_path):
    (dlabel,), (volume,) = (data.glob(f"atlases/schaefer_tian/*{e}") for e in ("l.nii", ".gz"))
    tool("wb_command", "-cifti-label-export-table", dlabel, 1, tmp_path / "t.txt")
    assert names(volume) == names(dlabel) == (tmp_path / "t.txt").read_text().splitlines()[::2]
    found = names(next(data.glob("atlases/harvard_oxford/*.nii.gz")))
    assert (len(found), found[0], found[-1]) == (48, "Frontal_Pole", "Occipital_Pole")


def test_a_medial_wall_below_zero_is_background_and_a_label_needs_no_text(tmp_path):
    labels = np.repeat([-1, 1, 2], 30)
    pair = [write_labels(tmp_path / f"{s}.label.gii", labels, {1: f"{s}1", 2: "x"}) for s in "LR"]
    pair[0].write_text(re.sub(r">x</Label>", "></Label>", pair[0].read_text()))
    atlas, run = Parcellation.load(pair), surface_run()
    assert list(atlas.lut_["name"]) == ["L1", "parcel_2", "R1", "x"]
    assert_allclose(atlas.transform(run)[:, 0], run.data.parts["left"][30:60].mean(0), atol=1e-6)


@pytest.mark.parametrize("legend", [{1: "a", 7: "???", 9: "b"}, {0: "a", 7: "???", 9: "b"}])
def test_workbench_agrees_on_the_background(tmp_path, legend):
    run, (atlas, dense, theirs) = (
        cifti_run(),
        (tmp_path / f"a.{e}.nii" for e in ("dlabel", "dtseries", "ptseries")),
    )
    axis = cifti2.LabelAxis(["a"], [{key: (name, (1, 0, 0, 1)) for key, name in legend.items()}])
    labels = np.resize(list(legend), (1, run.shape[1])).astype("f4")
    nib.Cifti2Image(labels, (axis, run.header.get_axis(1))).to_filename(atlas)
    run.to_filename(dense)
    tool("wb_command", "-cifti-parcellate", dense, atlas, "COLUMN", theirs)
    with warnings.catch_warnings(action="ignore" if 0 in legend else "error"):
        ours = Parcellation.load(atlas).set_output(transform="pandas").transform(run)
    assert_allclose(ours.sort_index(axis=1), nib.load(theirs).get_fdata(), atol=1e-5)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("atlas-A_dseg.tsv", "index\tname\n1\ta\n2\tb c\n3\td\n"),
        ("atlas-A_space-MNI_res-2_dseg.tsv", "index\tlabel\n1\ta\n2\tb c\n3\td\n"),
        ("atlas-A_space-MNI_res-2_dseg.csv", "Label,Name\n1,a\n2,b c\n3,d\n"),
        ("atlas-A_space-MNI_res-2_dseg.csv", "1,a\n2,b c\n3,d\n"),
        ("atlas-A_label.txt", "a\n1 0 0 0 255\nb c\n2 0 0 0 255\nd\n3 0 0 0 255\n"),
    ],
)
def test_every_kind_of_table_gives_the_names(tmp_path, name, text):
    THREE.to_filename(path := tmp_path / "atlas-A_space-MNI_res-2_dseg.nii.gz")
    (tmp_path / "atlas-B_dseg.tsv").write_text("index\tname\n1\tx\n2\tx\n3\tx\n")
    (tmp_path / name).write_text(text)
    assert names(path) == ["a", "b c", "d"]


def test_a_table_counted_from_zero_is_noticed_and_another_images_is_not_taken(tmp_path):
    for name in "a.nii", "a_2.nii":
        THREE.to_filename(tmp_path / name)
    pd.DataFrame({"name": list("abc")}).to_csv(tmp_path / "a.tsv", sep="\t", index_label="index")
    with pytest.warns(UserWarning, match="label 3 .* has no row"):
        names(tmp_path / "a.nii")
    (tmp_path / "a.tsv").write_text("index\tname\n1\tx\n2\ty\n3\tz\n")
    assert names(tmp_path / "a_2.nii")[0] == "parcel_1"


def test_regions_of_one_name_stay_apart_in_workbench(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (run := cifti_run()).to_filename("r.dtseries.nii")
    labels = nib.Cifti2Image(
        1 + (np.indices(run.shape)[1] % 2).astype("f4"), run.header
    ).get_fdata()
    axis = cifti2.LabelAxis(["a"], [dict.fromkeys([1, 2], ("same", (1, 0, 0, 1)))])
    nib.Cifti2Image(labels[:1], (axis, run.header.get_axis(1))).to_filename("a.dlabel.nii")
    assert main(["extract", "a.dlabel.nii", "r.dtseries.nii", "-o", "s.ptseries.nii"]) == 0
    assert "same_2" in tool("wb_command", "-file-information", "s.ptseries.nii")


def test_scaled_labels_are_rounded_and_huge_ones_refused(tmp_path):
    labels = np.array([0, 17, 1001, 2035, 12175.0]).reshape(5, 1, 1)
    nib.Nifti1Image(labels, AFFINE, dtype="i2").to_filename(tmp_path / "a.nii")
    assert list(Parcellation.load(tmp_path / "a.nii").lut_["index"]) == [17, 1001, 2035, 12175]
    with pytest.raises(ValueError, match="1099511627776"):
        Parcellation.load(nib.Nifti1Image(np.array([[[1, 2.0**40]]]), AFFINE))
