"""Atlases as people download them: their names, colours, networks and background."""

import pickle
import shutil
import unicodedata

import matplotlib.pyplot as plt
import miniatures
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from helpers import AFFINE, cifti_run, smooth_noise, surface_run
from nibabel import cifti2
from nilearn import datasets
from numpy.testing import assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score
from sklearn.utils import Bunch

from nirena import Parcellation
from nirena._parcels import networks
from nirena._results.atlases.network_names import network_name, networks_of
from nirena._scoring import validation
from nirena.bids import load_study, run_study
from nirena.plotting import plot_sizes

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
YEO = ["Vis", "SomMot", "DorsAttn", "SalVentAttn", "Limbic", "Cont", "Default"]
THREE = nib.Nifti1Image(np.arange(4, dtype="i2").reshape(4, 1, 1), AFFINE)
FSL = """<atlas><header><type>{}</type><images><summaryimagefile>/My/My-maxprob-thr25-2mm
</summaryimagefile></images></header><data><label index="{}">a</label><label index="{}">b </label>
<label index="{}">c</label></data></atlas>"""
AAL = "".join(f"<label><index>{i}</index><name>{n}</name></label>" for i, n in enumerate("abc", 1))


@pytest.fixture(scope="module")
def downloads(data):
    return data / "atlases/downloads"


def rgb(colors):
    return np.array([list(bytes.fromhex(color[1:])) for color in colors])


def write(folder, image, tables):
    for name, text in (tables | {image: ""}).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    THREE.to_filename(folder / image)
    return folder / image


def dlabel(names):
    run = cifti_run()
    axis = cifti2.LabelAxis(["a"], [{k: (name, (1, 0, 0, 1)) for k, name in names.items()}])
    labels = np.resize(list(names), (1, run.shape[1])).astype("f4")
    return nib.Cifti2Image(labels, (axis, run.header.get_axis(1)))


def test_schaefers_volume_is_as_nilearn_reads_it(downloads, tmp_path):
    shutil.copytree(downloads / "schaefer_2018", tmp_path / "schaefer_2018")
    schaefer = Parcellation.load(downloads / "schaefer_2018/*.nii.gz")
    fetched = datasets.fetch_atlas_schaefer_2018(200, data_dir=tmp_path, verbose=0)
    expected = fetched.lut[["index", "name", "color"]][1:].to_numpy()
    assert_array_equal(schaefer.lut_[["index", "name", "color"]], expected)
    pd.testing.assert_frame_equal(Parcellation.load(fetched).lut_, schaefer.lut_)
    assert list(validation.named(fetched)) == list(validation.named(fetched.maps))


def test_yeos_volume_gives_its_names_and_colours_to_the_cortex_alone(data, downloads):
    parcels = Parcellation.load(data / "atlases/schaefer_tian/*.nii.gz")
    lut = parcels.with_networks(downloads / "yeo_2011/*.nii.gz").lut_
    theirs = lut["old_name"].str.split("_").str[2]
    assert_array_equal(lut["network"] == "Other", theirs.isna())
    assert (lut["network"] == theirs).sum() >= 90

    cortex = lut[theirs.notna()]
    yeo = np.loadtxt(downloads / "yeo_2011/Yeo2011_7Networks_ColorLUT.txt", usecols=(2, 3, 4))
    nearest = cdist(rgb(cortex["color"]), yeo[1:]).argmin(axis=1)
    assert_array_equal(np.take(YEO, nearest), cortex["network"])


def test_gordons_dlabel_has_its_table_and_hcps_wall_is_background(downloads):
    folder = downloads / "xcp_d/atlas-Gordon"
    table = pd.read_csv(folder / "atlas-Gordon_dseg.tsv", sep="\t", keep_default_na=False)
    gordon = Parcellation.load(folder / "*.dlabel.nii")
    assert_array_equal(gordon.lut_["name"], table["label"])
    own = gordon.with_networks(folder / "*.dlabel.nii").lut_.sort_values("old_index")
    assert_array_equal(own["network"], table["network_label"])

    hcp = downloads / "hcp/*.dlabel.nii"
    assert len(Parcellation.load(hcp).lut_) == 7
    named = gordon.with_networks(hcp).lut_
    assert named["network"].unique().tolist()[:7] == YEO
    assert set(named["network"]) <= {*YEO, "Other"}


@pytest.mark.parametrize(
    ("image", "table", "text", "color"),
    [
        ("BN_1mm.nii", "BN_LUT.txt", "# c\n1 a 255 0 0 0\n2\tb  0 0 0 0\n3 c 1 1 1 0", "#ff0000"),
        ("aseg.nii", "FreeSurferColorLUT.txt", "1 a 1 0 0 0\n2 b 0 0 0 0\n3 c 0 0 0 0", "#010000"),
        ("A_dseg.nii", "A.lut", "1 1.0 0 0.2 a\n2 0 0 0 b\n3 0 0 0 c\n", "#ff0033"),
        ("A.nii", "A.txt", '1 9 0 0 1 1 1 "a"\n2 0 0 0 1 1 1 "b"\n3 0 0 0 1 1 1 "c"', "#090000"),
        ("A.nii", "A.csv", "id,name,R,G,B\n1,a,0,0,255\n2,b,0,0,0\n3,c,0,0,0", "#0000ff"),
        ("aal.nii.gz", "aal.nii.txt", "1 a 2001\r\n2 b 2002\r\n3 c 2101\r\n\r\n", None),
        ("V4.nii", "V4.txt", "FAG\tA\t1\nFAD\tB\t2\nF1G\tC\t3\n", None),
        ("AAL.nii", "AAL.xml", f"<atlas><data>{AAL}</data></atlas>", None),
        ("My/My-maxprob-thr0-1mm.nii", "My-C.xml", FSL.format("Probabilistic", 0, 1, 2), None),
        ("My/My-maxprob-thr0-1mm.nii", "My-C.xml", FSL.format("Label", 1, 2, 3), None),
        ("A.nii", "A.csv", "My atlas,\n\nindex,name\n1,a\n2,b\n3,c\n", None),
        ("A.nii", "A.csv", "index,name,note\n1,a,x\ty\n2,b,\n3,c,\n", None),
        ("A.nii", "A.txt", "1;a;7;0;0;0\n2;b;0;0;0;0\n3;c;0;0;0;0\n", "#070000"),
        ("atlas_x.nii", "labels_x.csv", "index,name\n1,a\n2,b\n3,c\n", None),
        ("x.nii", "labels.txt", "1 a\n2 b\n3 c\n", None),
        ("Yan_2mm.nii", "freeview_lut/Yan_LUT.txt", "1 a\n2 b\n3 c\n", None),
        ("x.nii", "x_LabelKey.txt", "INDEX\tKEYVALUE\tLABEL\n1\t3\tc\n2\t2\tb\n3\t1\ta", None),
        ("sub-1/anat/sub-1_desc-a_dseg.nii", "desc-a_dseg.tsv", "1\ta\n2\tb\n3\tc\n", None),
    ],
)
def test_each_tools_table_is_found_and_read(tmp_path, image, table, text, color):
    path = write(tmp_path, image, {table: text, "dataset_description.json": "{}"})
    lut = Parcellation.load(path).lut_
    assert lut["name"].str.lower().tolist() == ["a", "b", "c"]
    assert color in (None, lut["color"][0])


@pytest.mark.parametrize(
    ("table", "text", "reason"),
    [
        ("A_LUT.txt", "0 a\n1 b\n2 c\n", "no row for label 3"),
        ("A_2mm.txt", "a\nb\nc\n", "no 'index' and 'name'"),
        ("A.xml", "<atlas>", "not valid XML"),
        ("A_v2_names.csv", "1,a\n2,b\n3,c\n", "call it A_2mm.csv"),
    ],
)
def test_a_table_that_is_passed_over_is_named(tmp_path, table, text, reason):
    with pytest.warns(UserWarning, match=f"{table} is not used.*{reason}"):
        lut = Parcellation.load(write(tmp_path, "A_2mm.nii", {table: text})).lut_
    assert lut["name"][0] == "parcel_1"


def test_a_dlabel_is_matched_to_xcp_ds_table_by_name(tmp_path):
    dlabel({1: "R_V1", 2: "L_V1"}).to_filename(tmp_path / "atlas-G_den-32k_dseg.dlabel.nii")
    table = "index\tlabel\tcifti_label\n1\tLeft\tL_V1\n2\tRight\tR_V1\n"
    (tmp_path / "atlas-G_dseg.tsv").write_text(table)
    assert Parcellation.load(tmp_path / "*.nii").lut_["name"].tolist() == ["Right", "Left"]


def test_a_pair_of_hemispheres_finds_its_table(downloads, tmp_path):
    for side, path in zip("LR", sorted(downloads.glob("yeo_fslr32k/*")), strict=True):
        shutil.copy(path, tmp_path / f"atlas-Y_hemi-{side}_dseg.label.gii")
    pd.DataFrame({"index": range(1, 8), "name": YEO}).to_csv(
        tmp_path / "atlas-Y_dseg.tsv", sep="\t"
    )
    lut = Parcellation.load(tmp_path / "*.gii", split_hemispheres=False).lut_
    assert lut["name"].tolist() == YEO


def test_a_wall_in_our_own_files_keeps_its_column(tmp_path):
    parcels = Parcellation.load(dlabel({1: "SMA medial wall", 2: "L_Medial_Wall", 3: "b"}))
    assert parcels.lut_["index"].tolist() == [1, 3]
    parcels.lut_ = parcels.lut_.assign(name=["Medial_Wall", "b"])
    parcels.save(tmp_path / "a.dlabel.nii")
    assert len(Parcellation.load(tmp_path / "a.dlabel.nii").lut_) == 2


def test_cells_and_accents_are_read_as_written(tmp_path):
    accented = unicodedata.normalize("NFD", "Défaut")
    text = f"index,name,network\n1,{accented},DAN; FPN\n2,b,x\n3,Area 4 5,x\n"
    lut = Parcellation.load(write(tmp_path, "a.nii", {"a.csv": text})).lut_
    assert lut["name"].tolist() == [accented, "b", "Area 4 5"]
    assert lut["network"][0] == "DAN; FPN"
    assert network_name(accented, 1) == accented
    names = pd.DataFrame({"name": [f"LH_{accented}_1", f"RH_{accented}_1"]})
    assert networks_of(names).tolist() == [accented] * 2


@pytest.mark.parametrize(
    ("names", "network"),
    [
        (["7networks_LH_Vis_1", "7networks_RH_Vis_1"], "Vis"),
        (["17networks_LH_DefaultA_PFC_1", "17networks_RH_DefaultA_IPL"], "DefaultA"),
        (["17networks_LH_VisualC", "17networks_RH_VisualC"], "VisualC"),
        (["Cingulo-Opercular-04_L-Ctx", "Cingulo-Opercular-12_LR-Brainstem"], "Cingulo-Opercular"),
    ],
)
def test_other_labs_names_have_networks(names, network):
    assert networks_of(pd.DataFrame({"name": names})).tolist() == [network] * 2


@pytest.mark.parametrize("names", [[f"area{i}" for i in range(30)], ["HIP-lh", "HIP-rh"]])
def test_parcels_that_are_taken_for_networks_draw_a_warning(names):
    atlas = dlabel(dict(enumerate([*names, "Unknown"], 1)))
    with pytest.warns(UserWarning, match=f"taken as {len(names)} networks"):
        lut = Parcellation.load(atlas).with_networks(atlas).lut_
    assert lut.set_index("old_name")["network"]["Unknown"] == "Other"


@pytest.mark.parametrize(
    "fields",
    [
        {"lut": pd.DataFrame({"index": [0.0, 1.0, 2.0], "name": ["Background", "a", "b"]})},
        {"labels": ["b", "a"], "indices": ["2", "1"]},
        {"labels": ["Background", "a", "b"]},
        {"labels": np.array([b"a", b"b"])},
    ],
)
def test_a_fetched_atlas_is_taken_wherever_an_atlas_is(run, mask, fields):
    halves = np.int16(1 + (np.indices(mask.shape)[0] > 5))
    fetched = Bunch(maps=nib.Nifti1Image(halves, AFFINE), **fields)
    assert Parcellation.load(fetched).lut_["name"].tolist() == ["a", "b"]

    estimator = pickle.loads(pickle.dumps(clone(Parcellation(6, mask=mask, atlas=fetched))))
    parents = estimator.fit(run).lut_["parent_name"]
    assert_array_equal(parents, np.where(estimator.lut_["parent"] == 1, "a", "b"))
    assert_array_equal(estimator.overlap(fetched)["region_name"], parents)
    assert set(estimator.with_networks(fetched).lut_["network"]) == {"A", "B"}
    assert "atlas" in estimator.validate(run, against=[fetched]).index
    plt.close(plot_sizes(fetched))


def test_a_study_takes_a_fetched_atlas(tmp_path):
    miniatures.one_run(tmp_path / "in", 100 + smooth_noise((10, 9, 8), 40))
    bold = nib.load(next(tmp_path.rglob("*bold.nii*")))
    halves = np.int16(1 + (np.indices(bold.shape[:3])[0] > 4))
    nib.Nifti1Image(halves, bold.affine).to_filename(tmp_path / "Halves.nii")
    fetched = Bunch(maps=str(tmp_path / "Halves.nii"), labels=["Background", "a", "b"])
    with pytest.warns(UserWarning, match="denois"):
        run_study(tmp_path / "in", tmp_path / "out", fetched, report=False)
    assert load_study(tmp_path / "out", "Halves").parcels["name"].tolist() == ["a", "b"]


def test_a_fetched_surface_has_two_sides_and_maps_are_refused():
    labels = np.repeat([1, 2, 3], 30)
    fetched = Bunch(map_left=labels, map_right=labels, labels=["Unknown", "a", "Medial_wall", "b"])
    atlas = Parcellation.load(fetched)
    assert atlas.lut_["name"].tolist() == ["left_a", "left_b", "right_a", "right_b"]
    run = surface_run()
    assert np.allclose(atlas.transform(run)[:, 3], run.data.parts["right"][60:].mean(0), atol=1e-6)
    with pytest.raises(ValueError, match="probabilistic"):
        Parcellation.load(Bunch(maps=THREE, atlas_type="probabilistic"))


def test_many_parcels_get_the_same_profiles_and_their_true_networks(monkeypatch):
    rng = np.random.default_rng(0)
    truth = rng.integers(5, size=600)
    signals = rng.standard_normal((80, 5))[:, truth] + rng.standard_normal((80, 600))
    at_once = networks._profiles(signals)
    monkeypatch.setattr(networks, "_MOST_PROFILES", 250)
    monkeypatch.setattr(networks, "_SAMPLE", 100)
    assert_array_equal(networks._profiles(signals), at_once)
    assert adjusted_rand_score(networks._k_means(at_once, np.ones(600), 5), truth) > 0.98


@pytest.mark.parametrize(
    "labels",
    [["a", "b", "c"], np.rec.array([(0, b"Background"), (1, b"a"), (2, b"b")], names="index,name")],
)
def test_fetched_labels_that_outnumber_the_regions_keep_their_names_and_template(labels):
    image = nib.Nifti1Image(np.arange(8, dtype="i2").reshape(2, 2, 2) % 3, np.eye(4))
    atlas = Parcellation.load(Bunch(maps=image, labels=labels, template="MNI152NLin6Asym"))
    assert list(atlas.lut_["name"]) == ["a", "b"]
    assert atlas._parcels.provenance.space_name == "MNI152NLin6Asym"


@pytest.mark.parametrize("text", ["1 a 1\n2 b \n", "1 a 25 100 40\n2 b 1 2 3\n"])
def test_lines_that_lack_their_last_number(tmp_path, text):
    image = nib.Nifti1Image(np.arange(8, dtype="i2").reshape(2, 2, 2) % 3, np.eye(4))
    image.to_filename(tmp_path / "AAL3v1.nii")
    (tmp_path / "AAL3v1.nii.txt").write_text(text)
    assert list(Parcellation.load(tmp_path / "AAL3v1.nii").lut_["name"]) == ["a", "b"]
