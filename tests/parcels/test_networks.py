"""Networks, validation, and the atlas that has both."""

import brains
import matplotlib.pyplot as plt
import miniatures
import nibabel as nib
import numpy as np
import pandas as pd
import people
import pytest
import reference
from helpers import AFFINE, smooth_noise, values
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

from nirena import Parcellation, learn_atlas
from nirena._cli import main
from nirena._core.scores import dcbc
from nirena._parcels import atlas as atlas_pipeline
from nirena._results.atlases.network_names import networks_of
from nirena._spaces import image_blocks
from nirena.plotting import plot_connectome_matrix


@pytest.fixture(scope="module")
def atlas(data):
    return learn_atlas(people.runs(data), 200, mesh=people.meshes(data), verbose=0)


def test_real_networks_are_like_yeos(data, atlas):
    schaefer = people.schaefer(data, 200)
    named = atlas.with_networks(schaefer).lut_.set_index("old_index").sort_index()
    assert set(named["network"]) == {name.split("_")[2] for name in schaefer.lut_["name"]}
    assert adjusted_rand_score(named["network"], atlas.lut_["network"]) > 0.5
    assert atlas.hemispheres == "apart" and atlas.compactness == 1

    ours = people.labels_of(atlas)
    theirs = people.labels_of(schaefer)
    for label, network in named["network"].items():
        names = schaefer.lut_["name"][theirs[(ours == label) & (theirs > 0)] - 1]
        votes = names.str.split("_").str[2].value_counts()
        assert votes[network] == votes.max()


def test_labels_names_and_colours_follow_the_networks(data, atlas):
    plain = clone(atlas).fit(people.runs(data))
    again = plain.with_networks(7)
    pd.testing.assert_frame_equal(again.lut_, atlas.lut_)

    lut = atlas.lut_
    assert lut["index"].tolist() == list(range(1, 201))
    assert pd.MultiIndex.from_frame(lut[["hemisphere", "network"]]).is_monotonic_increasing
    assert (lut["name"].str.rpartition("_")[0] == lut["hemisphere"] + "H_" + lut["network"]).all()
    assert lut["name"].is_unique
    assert_array_equal(
        np.append(0, lut["old_index"])[people.labels_of(atlas)], people.labels_of(plain)
    )
    run = people.runs(data)[0]
    assert_array_equal(atlas.transform(run), plain.transform(run)[:, lut["old_index"] - 1])


def test_learned_parcels_beat_schaefers_on_other_people(data, atlas):
    table = atlas.validate(people.runs(data), against={"Schaefer": people.schaefer(data, 200)})
    assert table["split_by"].unique() == ["subjects"]
    assert table.index.tolist() == ["learned", "Schaefer", "round"]
    homogeneity = table["homogeneity"]
    assert homogeneity["learned"] > 0.99 * homogeneity["Schaefer"] > 1.04 * homogeneity["round"]
    assert table.loc["round", "dcbc"] < 0.04
    assert "homogeneous" in str(atlas.generate_report()).partition("Evidence")[2][:200]


@pytest.mark.slow
def test_validation_against_the_reference_on_a_whole_brain(data, monkeypatch):
    monkeypatch.setattr(dcbc, "_N_ANCHORS", 64)
    brain = brains.brain(data, "volume")
    rng = np.random.default_rng(0)
    series = [brains.simulate(brain, 10, rng) for _ in range(3)]
    runs = [brain.image(each) for each in series]
    other = np.int16(brain.labels * (brain.points[:, 2] > -20))
    estimator = Parcellation(300, mask=brain.mask(), min_component_size=20)
    table = estimator.validate(runs, against=brain.image(other[:, None]), groups=["a", "b", "a"])

    halves = [clone(estimator).fit(half) for half in (runs[::2], runs[1])]
    first, second = (values(half.labels_img_).ravel() for half in halves)
    shared = (first > 0) & (other > 0)
    distances = reference.straight_distances(brain.points[shared])
    anchors = np.random.default_rng(0).choice(shared.sum(), 64, replace=False)
    for row, labels in ("learned", [second, first, second]), ("atlas", [other] * 3):
        pairs = zip(series, labels, strict=True)
        scores = [reference.homogeneity(X[shared].T.astype(float), own[shared]) for X, own in pairs]
        assert table.loc[row, "homogeneity"] == pytest.approx(np.mean(scores), abs=1e-4)
        scores = [
            reference.dcbc(X[shared].T.astype(float), own[shared], distances, anchors)
            for X, own in zip(series, labels, strict=True)
        ]
        assert table.loc[row, "dcbc"] == pytest.approx(np.mean(scores), abs=1e-5)
    assert table.loc["learned", "agreement"] == adjusted_rand_score(first[shared], second[shared])
    assert table["n_features"].unique() == shared.sum()


@pytest.mark.slow
def test_an_atlas_of_a_whole_brain_against_the_reference(data, tmp_path, monkeypatch):
    """Its networks are a fixed point of k-means, and its report has the plain figures."""
    brain = brains.brain(data, "volume")
    rng = np.random.default_rng(0)
    series = [brains.simulate(brain, n_volumes, rng) for n_volumes in (24, 17)]
    series[1][brain.points[:, 2] > 65] = 0
    brain.mask().to_filename(tmp_path / "mask.nii")
    for index, each in enumerate(series):
        brain.image(each).to_filename(tmp_path / f"run{index}.nii")
    checks = []
    check_quality = atlas_pipeline.check_quality
    monkeypatch.setattr(
        atlas_pipeline, "check_quality", lambda fit: checks.append(check_quality(fit)) or checks[0]
    )
    monkeypatch.chdir(tmp_path)
    assert main(["atlas", "run0.nii", "run1.nii", "--mask", "mask.nii", "-o", "a.nii.gz"]) == 0

    labels = values(nib.load("a.nii.gz")).ravel()
    inside = labels > 0
    scores = [np.nan_to_num(stats.zscore(X[inside].T.astype(float), ddof=1)) for X in series]
    means = [reference.parcel_means(X, labels[inside]) for X in scores]
    (check,) = checks
    for row, X in zip(check.rows, scores, strict=True):
        has_data = X.any(axis=0)
        assert row.coverage == pytest.approx(has_data.mean())
        expected = reference.homogeneity(X[:, has_data], labels[inside][has_data])
        assert row.homogeneity == pytest.approx(expected, abs=0.01)  # it is of a sample
    z = [np.arctanh(np.corrcoef(X.T).clip(-0.999999, 0.999999)) for X in means]
    assert_allclose(check.mean.matrix(), np.tanh(np.nanmean(z, axis=0)), atol=1e-4)

    lut = pd.read_csv("a.tsv", sep="\t")
    ranks = stats.rankdata(np.corrcoef(np.vstack(means).T), axis=1) / len(lut)
    profiles = (ranks - 0.775).clip(0)
    networks, names = pd.factorize(lut["network"])
    members = [networks == network for network in range(len(names))]
    centres = [np.average(profiles[own], axis=0, weights=lut["size"][own]) for own in members]
    assert len(names) == 7
    assert_array_equal(cdist(profiles, centres).argmin(axis=1), networks)


def test_validation_has_the_scores_of_evaluate(run, mask):
    other = nib.Nifti1Image(smooth_noise(run.shape[:3], 30, 1), AFFINE)
    first, second = (Parcellation(20, mask=mask).fit(each) for each in (run, other))
    table = first.validate([run, other], against=[second])
    learned = pd.concat([first.evaluate(other), second.evaluate(run)])
    for name, scores in ("learned", learned), ("atlas", second.evaluate([run, other])):
        columns = ["homogeneity", "dcbc"]
        assert_allclose(table.loc[name, columns].astype(float), scores[columns].mean(), atol=1e-6)
    assert first.validate(run)["split_by"].unique() == ["volumes"]
    with pytest.raises(ValueError, match="two subjects"):
        first.validate([run, other], groups=[1, 1])


@pytest.mark.parametrize("max_memory", ["2GB", "750KB"])
def test_the_command_reads_once_and_says_what_it_chose(max_memory, tmp_path, capsys, monkeypatch):
    for subject in range(3):
        miniatures.one_run(tmp_path, 100 + smooth_noise((10, 9, 8), 90, subject), f"sub-{subject}")
    n_volumes = []
    blocks_in_file = image_blocks._blocks_in_file

    def counted(*args, **kwargs):
        for block in blocks_in_file(*args, **kwargs):
            n_volumes.append(block.shape[-1])
            yield block

    monkeypatch.setattr(image_blocks, "_blocks_in_file", counted)
    monkeypatch.setattr(image_blocks, "block_length", lambda n_bytes: 1)
    options = f"--n-parcels 30 --networks 3 --mask brain --max-memory {max_memory}"
    assert main(f"atlas {tmp_path} {options} -o {tmp_path}/a.nii.gz".split()) == 0
    assert 3 * 90 <= sum(n_volumes) < 4 * 90  # with the masks, and a few volumes to draw on
    assert "own mask; hemispheres apart; 3 networks" in capsys.readouterr().err
    report = (tmp_path / "a.html").read_text()
    assert ("a summary of the runs" in report) == (max_memory != "2GB")
    assert Parcellation.load(tmp_path / "a.nii.gz").lut_["network"].nunique() == 3


def test_a_native_run_gets_no_sides(data, capsys):
    lut = learn_atlas(data / "bold/bold.nii.gz", 50).lut_
    assert "own mask; hemispheres joined" in capsys.readouterr().err
    assert lut["name"].str.fullmatch(r"Net\d_\d+").all() and lut["hemisphere"].isna().all()


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["7Networks_LH_Vis_1", "7Networks_RH_Vis_1", "HIP-rh"], ["Vis", "Vis", "Other"]),
        (["17Networks_LH_ContA_IPS_1", "17Networks_RH_ContA_PFC_2"], ["ContA", "ContA"]),
        (["LH_Net3_2", "Net3_1"], ["Net3", "Net3"]),
        (["LH_parcel_1", "RH_parcel_1"], None),
        (["left_insula", "right_insula"], None),
        (["L_V1_ROI", "R_V1_ROI"], None),
    ],
)
def test_networks_in_names(names, expected):
    networks = networks_of(pd.DataFrame({"name": names}))
    assert (networks if networks is None else networks.tolist()) == expected


def test_the_matrix_is_drawn_in_the_order_of_networks():
    names = ["LH_Vis_1", "LH_$Default_1", "LH_Cont_1", "RH_Vis_1", "RH_Cont_1"]
    matrix = np.random.default_rng(0).random((5, 5))
    axes = plot_connectome_matrix(matrix, pd.DataFrame({"name": names})).axes[0]
    order = [0, 3, 1, 2, 4]
    assert_array_equal(axes.images[0].get_array(), matrix[np.ix_(order, order)])
    assert [label.get_text() for label in axes.get_yticklabels()] == ["Vis", "Other", "Cont"]
    with pytest.raises(ValueError, match="there are 5 parcels"):
        plot_connectome_matrix(matrix[:4], pd.DataFrame({"name": names}))
    plt.close("all")


def test_bad_networks(run, mask):
    fitted = Parcellation(6, mask=mask).fit(run)
    for networks, message in (7, "exceeds the 6"), (0, "networks"), (2.5, "networks"):
        with pytest.raises(ValueError, match=message):
            fitted.with_networks(networks)
    with pytest.raises(ValueError, match="Pass imgs"):
        Parcellation.load(fitted.labels_img_).with_networks(2)
