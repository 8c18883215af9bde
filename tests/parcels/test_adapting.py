"""adapt, coarsen and overlap."""

import pickle
from pathlib import Path

import miniatures
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from helpers import (
    AFFINE,
    cifti_run,
    count_volume_pieces,
    lattice,
    same_partition,
    sheet,
    smooth_noise,
    surface_run,
    values,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, stats
from scipy.spatial import KDTree
from sklearn.cluster import FeatureAgglomeration

from nirena import Parcellation, plotting
from nirena._cli import main

SHAPE = 20, 20, 16


def person(seed=0):
    """An atlas, the same parcels with displaced borders, and a run made from those."""
    rng, cells = np.random.default_rng(seed), np.argwhere(np.ones(SHAPE))
    centres = rng.random((20, 3)) * SHAPE
    atlas, truth = (
        KDTree(centres + rng.normal(0, shift, centres.shape)).query(cells)[1].reshape(SHAPE)
        for shift in (0, 1)
    )
    run = rng.standard_normal((20, 80))[truth] + 2.5 * rng.standard_normal((*SHAPE, 80))
    return 10 * (atlas + 1).astype("i2"), 10 * (truth + 1), nib.Nifti1Image(run, AFFINE)


def load(labels, affine=AFFINE):
    return Parcellation.load(nib.Nifti1Image(labels, affine))


@pytest.mark.filterwarnings("ignore:.*coverage")
@pytest.mark.parametrize("seed", range(4))
def test_borders_are_put_right_and_every_promise_holds(seed):
    labels, truth, run = person(seed)
    labels[:2], labels[10, 3, 3], values(run)[:, :3] = 0, 10, [0, np.nan][seed % 2]
    atlas = load(labels)
    before = pickle.dumps(atlas)
    adapted = atlas.adapt(run)
    found, seen = values(adapted.labels_img_), np.s_[2:, 3:]
    assert (found != truth)[seen].sum() < 0.5 * (labels != truth)[seen].sum()
    assert_array_equal(found[:, :3], labels[:, :3])
    assert_array_equal(found == 0, labels == 0)
    for label in atlas.lut_["index"]:
        assert 0 < ndimage.label(found == label)[1] <= ndimage.label(labels == label)[1]
    assert adapted.lut_[["index", "name", "color"]].equals(atlas.lut_[["index", "name", "color"]])
    assert_array_equal(adapted.sizes_, np.unique(found, return_counts=True)[1][1:])
    assert pickle.dumps(atlas) == before
    assert_array_equal(atlas.adapt(run, prior=1e6).labels_, atlas.labels_)
    assert_array_equal(atlas.set_params(n_jobs=1).adapt(run).labels_, adapted.labels_)


def test_an_atlas_on_another_grid_stays_on_it_and_is_saved_and_shown(tmp_path):
    labels, truth, run = person()
    finer = np.kron(labels, np.ones((2, 1, 1), "i2"))
    atlas = load(finer, AFFINE @ nib.affines.from_matvec(np.diag([0.5, 1, 1]), [-0.25, 0, 0]))
    adapted = atlas.adapt(run)
    assert (values(adapted.labels_img_)[::2] != truth).sum() < 0.5 * (labels != truth).sum()
    assert Parcellation.load(adapted.save(tmp_path / "a.nii")[0]).lut_.equals(adapted.lut_)
    assert "What moved" in str(pickle.loads(pickle.dumps(adapted)).generate_report())
    figure = plotting.plot_parcels(adapted, moved_from=atlas, output_file=tmp_path / "m.png")
    assert 0 < np.mean(figure.axes[1].images[0].get_array() <= 20) < 0.5


def test_no_border_crosses_a_parent_a_hemisphere_or_a_structure():
    labels, _, run = person()
    halves = nib.Nifti1Image(1 + np.indices(SHAPE, "i2")[1] // 10, AFFINE)
    adapted = Parcellation(20, atlas=halves).fit(person(1)[2]).adapt(run, prior=0)
    assert_array_equal(adapted.lut_["parent"][adapted.labels_], values(halves).ravel())
    labels[5:] += 1000  # the midline is at 5
    assert_array_equal(values(load(labels).adapt(run, prior=0).labels_img_) > 1000, labels > 1000)
    dense = Parcellation(16, mesh=(sheet(), sheet())).fit(cifti_run())
    moved, names = dense.adapt(cifti_run(seed=1), prior=0), cifti_run().header.get_axis(1).name
    assert len(set(zip(moved.labels_, names, strict=True))) == 16
    assert (moved.labels_ != dense.labels_).any()


def test_schaefer_fits_the_other_half_better_once_adapted(data):
    run = nib.load(data / "rest_surface/rest.lh.mgz")
    first, second = (nib.MGHImage(h, run.affine) for h in np.split(run.get_fdata(dtype="f4"), 2, 3))
    path = data / "atlases/fsaverage5/fsa5_lh_schaefer_200.annot"
    atlas = Parcellation.load(path, mesh=data / "rest_surface/fsa5.pial.lh.gii")
    adapted = atlas.adapt(first)
    old, new = (each.evaluate(second).iloc[0] for each in (atlas, adapted))
    assert new.homogeneity > 1.05 * old.homogeneity and new.dcbc > old.dcbc
    assert np.mean(adapted.labels_ == atlas.labels_) > 0.7


def test_coarsening_single_voxels_is_ward_and_counts_are_nested(tmp_path):
    run = nib.Nifti1Image(smooth_noise((7, 6, 5), 20), AFFINE)
    ward = FeatureAgglomeration(9, connectivity=lattice(np.ones((7, 6, 5))))
    ward.fit(stats.zscore(values(run).reshape(-1, 20).T))
    assert same_partition(Parcellation(1.0).fit(run).coarsen(run, 9).labels_, ward.labels_)
    fine = Parcellation(60).fit(run)
    middle, coarse = fine.coarsen(run, 20), fine.coarsen(run, 6)
    assert same_partition(middle.coarsen(run, 6).labels_, coarse.labels_)
    assert count_volume_pieces(values(coarse.labels_img_)) == 6 and len(fine.lut_) == 60
    table = Parcellation.load(coarse.save(tmp_path / "c.nii")[0]).lut_
    for j, members in enumerate(table["members"]):
        assert set(map(int, members.split())) == set(fine.labels_[coarse.labels_ == j] + 1)


def test_overlap_by_hand():
    parcels = load(np.int16([[[1, 1, 1, 1, 2, 2, 2, 3]]]))
    table = parcels.overlap(reference := load(np.int16([[[7, 7, 7, 9, 0, 0, 9, 0]]])))
    assert table["region"].tolist() == [7, 9, 0] and table["region_name"][0] == "parcel_7"
    assert_allclose(table["share"], [3 / 4, 1 / 3, 0])
    assert_allclose(parcels.overlap(reference.labels_img_)["share"], table["share"])


def test_each_mistake_has_its_message(tmp_path):
    labels, _, run = person()
    atlas, cortex = load(labels), Parcellation(9).fit(surface_run())
    paths = cortex.save(tmp_path / "p.label.gii")
    bare = Parcellation.load([path for path in paths if path.name.endswith("label.gii")])
    far = nib.Nifti1Image(values(run), nib.affines.from_matvec(np.eye(3), [900, 0, 0]))
    files = [
        nib.GiftiImage(
            darrays=list(map(nib.gifti.GiftiDataArray, smooth_noise((90,), 12).T.copy()))
        )
    ] * 2
    for call, message in [
        (lambda: atlas.adapt(run.slicer[..., :4]), "at least 10 volumes"),
        (lambda: atlas.adapt(far), "one space"),
        (lambda: atlas.adapt(run, prior=-1), "prior"),
        (lambda: bare.adapt(files), "need their mesh"),
        (lambda: atlas.coarsen(run, 21), "above the present 20"),
        (lambda: cortex.coarsen(surface_run(), 1), "2 pieces"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_the_commands_from_a_folder_to_each_subjects_signals(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    labels, _, run = person()
    nib.Nifti1Image(labels, AFFINE).to_filename("atlas.nii")
    table, space = miniatures.confounds_table(150), "--space MNI152NLin2009cAsym"
    miniatures.fmriprep(Path("prep"), values(run), AFFINE, labels > 0, table)
    for line in [
        f"parcellate prep {space} --n-parcels 50 --names-from atlas.nii -o fine.nii",
        f"coarsen fine.nii prep {space} --n-parcels 9 -o coarse.nii --report",
        f"adapt atlas.nii prep {space} -o own",
        f"extract own prep {space} -o own --connectome",
    ]:
        assert main(line.split()) == 0, line
    fine = Parcellation.load("fine.nii")
    assert_allclose(fine.lut_["share"], fine.overlap("atlas.nii")["share"], atol=6e-4)
    atlases = [Parcellation.load(path) for path in sorted(Path("own").rglob("*dseg.nii.gz"))]
    assert len(atlases) == 2 and (atlases[0].labels_ != atlases[1].labels_).any()
    inside = np.where(np.indices(SHAPE)[2] > 0, values(atlases[0].labels_img_), 0)
    signals = pd.read_csv(next(Path("own/sub-01").rglob("*timeseries.tsv")), sep="\t")
    assert_allclose(signals["parcel_50"], values(run)[inside == 50].mean(axis=0), atol=1e-5)
