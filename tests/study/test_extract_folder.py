"""From a folder of real volumes and confounds to signals, against nilearn's loop."""

import json
import os
import shutil
from pathlib import Path

import miniatures
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from helpers import AFFINE, cifti_run, sheet, smooth_noise, values, write_gifti
from nilearn.connectome import ConnectivityMeasure
from nilearn.interfaces.fmriprep import load_confounds_strategy
from nilearn.maskers import NiftiLabelsMasker
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from nirena import Parcellation
from nirena._cli import main
from nirena.bids import find_runs

SPACE = "MNI152NLin2009cAsym"
pytestmark = pytest.mark.filterwarnings("ignore:.*coverage")


@pytest.fixture(scope="module")
def template(data, tmp_path_factory):
    root, box = tmp_path_factory.mktemp("study"), np.s_[16:36, 16:36, 8:22]
    bold = nib.load(data / "bold/bold.nii.gz").slicer[box]
    table, sidecar = (next(data.glob(f"confounds/*.{end}")) for end in ("tsv", "json"))
    table = pd.read_csv(table, sep="\t").filter(regex="^(?!.*comp_cor_(0[5-9]|[1-9]))")
    sidecar = {key: entry for key, entry in json.loads(sidecar.read_text()).items() if key in table}
    mask = np.ones(bold.shape[:3], bool)
    miniatures.fmriprep(root / "prep", bold.get_fdata(), bold.affine, mask, table, sidecar)
    x, _, z = np.indices(mask.shape, "i2")
    nib.Nifti1Image(1 + x // 5 + 4 * (z // 7), bold.affine).to_filename(root / "atlas.nii.gz")
    return root


@pytest.fixture
def study(template, tmp_path_factory, monkeypatch):
    monkeypatch.chdir(shutil.copytree(template, tmp_path_factory.mktemp("copy") / "study"))


def nirena(line, capsys):
    code = main(line.split())
    said = capsys.readouterr()
    return code, said.out.splitlines(), said.err


def table(pattern, **options):
    return pd.read_csv(next(Path("out").rglob(pattern)), sep="\t", **options)


@pytest.mark.parametrize(
    "denoise",
    [
        {"denoise_strategy": "simple"},
        {"denoise_strategy": "compcor"},
        {"denoise_strategy": "scrubbing", "fd_threshold": 0.13},
    ],
)
def test_each_run_has_nilearns_signals(study, denoise):
    runs = find_runs("prep", space=SPACE, denoise=denoise)
    assert [run.entities.get("run") for run in runs] == [None, "2", "10"]
    filtered = {} if "fd_threshold" in denoise else {"low_pass": 0.18}  # nilearn cannot do both
    found = Parcellation.load("atlas.nii.gz", **filtered).transform(runs)
    for i, (run, signals) in enumerate(zip(runs, found, strict=True)):
        confounds, kept = load_confounds_strategy(str(run.img), **denoise)
        masker = NiftiLabelsMasker("atlas.nii.gz", mask_img=run.mask, t_r=2 + i / 4, **filtered)
        expected = masker.set_params(standardize=None).fit().transform(run.img, confounds, kept)
        assert_allclose(signals, expected, rtol=2e-5)
    assert filtered or sum(map(len, found)) < 82 + 79 + 76


def test_the_group_mask_is_what_most_runs_cover_and_a_list_does_the_same(study):
    runs = find_runs("prep", space=SPACE)
    fit = Parcellation(20).fit(runs)
    assert_array_equal(values(fit.mask_img_), values(nib.load(runs[1].mask)))
    listed, imgs = Parcellation(20, mask=[run.mask for run in runs]), [run.img for run in runs]
    assert_array_equal(listed.fit_transform(imgs)[2], fit.transform(runs)[2])
    assert_array_equal(listed.transform(imgs[2]), fit.transform(runs[2]))
    with pytest.raises(ValueError, match="3 masks, but there are 2 runs"):
        listed.fit(imgs[:2])


@pytest.mark.parametrize(
    ("choice", "listed"),
    [
        ({}, f"{SPACE}:res-2:nifti, T1w:nifti"),
        ({"space": "fsLR"}, "T1w"),
        ({"space": SPACE, "task": "nback"}, "task: rest"),
        ({"space": SPACE, "subjects": ["sub-01", 7]}, "sub: 01, 02"),
    ],
)
def test_a_bad_choice_lists_what_there_is(study, choice, listed):
    with pytest.raises(ValueError, match=listed):
        find_runs("prep", **choice)


def test_gifti_pairs_and_cifti_are_runs(tmp_path):
    (folder := tmp_path / "sub-1/func").mkdir(parents=True)
    stem = folder / "sub-1_task-a_dir-AP"
    miniatures.confounds_table(60).to_csv(
        f"{stem}_desc-confounds_timeseries.tsv", sep="\t", index=False
    )
    cifti_run(60).to_filename(f"{stem}_space-fsLR_den-91k_bold.dtseries.nii")
    for side in "LR":
        write_gifti(f"{stem}_hemi-{side}_space-fsLR_den-32k_bold.func.gii", smooth_noise((90,), 60))
    for space, p in ("fsLR:cifti", 256), ("fsLR:den-32k", 180):
        runs = find_runs(tmp_path, space=space, denoise="simple")
        fit = Parcellation(16, mesh=(sheet(), sheet()))
        assert fit.fit_transform(runs)[0].shape == (60, 16) and len(fit.labels_) == p


def test_derivatives_hold_the_signals_and_say_what_was_done(study, capsys):
    options = f"--space {SPACE} --denoise scrubbing --fd-threshold 0.13 --verbose -o out"
    code, _, log = nirena(f"extract atlas.nii.gz prep {options} --connectome", capsys)
    assert code == 0 and "run 3/3" in log and "\r" not in log
    stem = f"sub-02_ses-a_task-rest_acq-mb_run-10_space-{SPACE}_res-2_seg-atlas_stat-"
    signals, matrix = (
        table(f"{stem}mean_timeseries.tsv"),
        table(f"{stem}pearson*.tsv", index_col="Node"),
    )
    assert_allclose(table(f"{stem}coverage_bold.tsv")["coverage"], [2 / 7] * 4 + [1] * 4)
    assert signals.isna().all().tolist() == [True] * 4 + [False] * 4
    assert_allclose(matrix, signals.corr(), atol=1e-4)
    record = json.loads(Path(f"out/sub-02/ses-a/func/{stem}mean_timeseries.json").read_text())
    assert len(signals) + len(record["CensoredVolumes"]) == 76 and "rot_z" in record["Confounds"]
    assert (record["RepetitionTime"], record["Denoising"]["fd_threshold"]) == (2.5, 0.13)
    assert len(Parcellation.load(next(Path("out/atlases").rglob("*.nii.gz"))).lut_) == 8
    page = Path("out/seg-atlas_report.html").read_text(encoding="utf-8")
    assert "▲&nbsp;64.3%" in page and "white_matter_power2" in page and "group connectome" in page

    nirena(f"extract atlas.nii.gz prep {options} --connectome partial --no-report", capsys)
    theirs = ConnectivityMeasure(kind="partial correlation").fit_transform(
        [stats.zscore(signals.to_numpy()[:, 4:])]
    )
    assert_allclose(table(f"{stem}partial*.tsv", index_col=0).iloc[4:, 4:], theirs[0], atol=1e-4)


def test_a_second_call_does_only_what_is_missing_or_stale(study, capsys):
    def redone(more=""):
        line = f"extract atlas.nii.gz prep --space {SPACE} -o out --no-report {more}"
        code, paths, _ = nirena(line, capsys)
        assert code == 0
        return sum(path.endswith(".tsv") and "sub-" in path for path in paths)

    assert [redone(), redone(), redone("--connectome"), redone("--connectome")] == [6, 0, 3, 0]
    os.utime(find_runs("prep", space=SPACE)[0].img, (1, 1))
    next(Path("out/sub-02").rglob("*timeseries.tsv")).write_text("cut short")
    assert [redone(), redone("--confound-columns trans_?"), redone("--detrend")] == [5, 9, 9]
    Path("prep/dataset_description.json").write_text('{"Name": "fMRIPrep"}')
    assert (
        "another program's"
        in nirena(f"extract atlas.nii.gz prep --space {SPACE} -o prep", capsys)[2]
    )


@pytest.mark.parametrize("pattern", ["*run-2_desc-confounds*.tsv", "*run-2*brain_mask.nii.gz"])
def test_a_missing_file_is_named_first_and_can_be_skipped(study, capsys, pattern):
    next(Path("prep").rglob(pattern)).unlink()
    line = f"extract atlas.nii.gz prep --space {SPACE} --denoise simple -o out"
    code, _, said = nirena(line, capsys)
    assert code == 1 and "run-2_" in said and "does not exist" in said and not Path("out").exists()
    for _ in range(2):
        assert nirena(f"{line} --on-error skip", capsys)[0] == 0
    assert len(list(Path("out").rglob("*timeseries.tsv"))) == 2


def test_the_reports_homogeneity_is_that_of_evaluate():
    runs = [nib.Nifti1Image(smooth_noise((9, 9, 9), 30, seed), AFFINE) for seed in range(3)]
    runs.append(nib.Nifti1Image(np.random.default_rng(0).random((9, 9, 9, 30)), AFFINE))
    fit = Parcellation(9, detrend=True).fit(runs)
    page, found = str(fit.generate_report()), fit.evaluate(runs)["homogeneity"]
    assert f"<td>{found[0]:.3f}" in page and f"▲&nbsp;{found[3]:.3f}" in page
