"""Finding runs and their tables, and the names of spaces."""

import gzip
import json
import shutil
import warnings
from pathlib import Path

import miniatures
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from helpers import AFFINE, smooth_noise
from nilearn.interfaces.fmriprep import load_confounds_strategy
from numpy.testing import assert_allclose, assert_array_equal

from nirena import Parcellation
from nirena._cleaning.strategies import apply_strategy
from nirena._cli import main
from nirena._files.numbers import NumberTable
from nirena.bids import find_runs
from nirena.decoding import ParcelDecoder
from nirena.decomposition import ParcelICA

MNI = "space-MNI152NLin2009cAsym"
ATLAS = nib.Nifti1Image(1 + np.indices((6, 6, 6), "i2")[0] // 2, AFFINE)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ATLAS.to_filename("atlas.nii")


def add_run(name="sub-01_task-rest", space=MNI, folder="prep", shape=(6, 6, 6)):
    return miniatures.one_run(folder, 100 + smooth_noise(shape, 60, len(name)), name, space)


def nirena(line, capsys):
    with warnings.catch_warnings(action="always"):
        return main(line.split()), capsys.readouterr().err


def touch(*names):
    for name in names:
        miniatures.put(Path("prep/sub-01/func", f"sub-01_task-a_{name}"), "")


@pytest.mark.parametrize(
    "strategy",
    [
        {"denoise_strategy": "simple"},
        {"denoise_strategy": "simple", "motion": "power2", "global_signal": "derivatives"},
        {"denoise_strategy": "simple", "demean": False},
        {"denoise_strategy": "scrubbing"},
        {"denoise_strategy": "scrubbing", "fd_threshold": 0.35, "scrub": 8},
        {"denoise_strategy": "scrubbing", "std_dvars_threshold": 1.1, "scrub": 0},
        {"denoise_strategy": "compcor"},
        {"denoise_strategy": "compcor", "compcor": "temporal_anat_separated", "n_compcor": 2},
    ],
)
def test_the_strategies_are_nilearns_on_real_tables(data, strategy):
    for path in [*data.glob("fmriprep/*/*/func/*.tsv"), *data.glob("confounds/*.tsv")]:
        image = str(path).partition("_desc-")[0] + "_desc-preproc_bold.nii.gz"
        with warnings.catch_warnings(action="ignore"):
            expected, kept = load_confounds_strategy(image, **strategy)
        confounds, is_kept, *_ = apply_strategy(NumberTable.read(path), strategy)
        assert list(confounds) == list(expected)
        assert_allclose(confounds, expected, rtol=1e-9, atol=1e-7)
        assert_array_equal(np.flatnonzero(is_kept), expected.index if kept is None else kept)


def test_real_confounds_draw_no_warning(data):
    series = miniatures.one_run("prep", 100 + smooth_noise((6, 6, 6), 179))
    shutil.copy(next(data.glob("fmriprep/*/*/func/*run-1*.tsv")), find_runs("prep")[0].confounds)
    (signals,) = Parcellation.load(ATLAS).transform(find_runs("prep", denoise="scrubbing"))
    assert 100 < len(signals) < nib.load(series).shape[3]


def test_a_real_listing(data):
    for name in gzip.decompress((data / "listings/ds000001_fmriprep.txt.gz").read_bytes()).split():
        if b"/func/" in name:
            miniatures.put(Path("prep", name.decode()), "")
    for space in "MNI152NLin2009cAsym", "fsaverage5", "fsLR":
        runs = find_runs("prep", space=space)
        assert len(runs) == 48
        assert all(run.confounds.exists() and (run.mask or run.confounds).exists() for run in runs)


def test_entities_in_the_order_of_fmriprep_20():
    touch(
        f"{MNI}_desc-preproc_part-mag_bold.nii.gz",
        f"{MNI}_desc-brain_part-mag_mask.nii.gz",
        "desc-confounds_part-mag_timeseries.tsv",
    )
    (run,) = find_runs("prep")
    assert run.mask.exists() and run.confounds.exists()
    touch(f"{MNI}_desc-preproc_part-phase_bold.nii.gz")
    with pytest.warns(UserWarning, match="part-phase.*not magnitude"):
        assert find_runs("prep") == [run]


def test_an_echo_is_left_out_only_for_its_combined_series():
    touch(f"echo-1_{MNI}_desc-preproc_bold.nii.gz", "desc-confounds_timeseries.tsv")
    assert find_runs("prep")[0].confounds.exists()
    touch(f"echo-2_{MNI}_desc-preproc_bold.nii.gz")
    with pytest.warns(UserWarning, match="several echoes"):
        assert len(find_runs("prep")) == 2
    touch(f"{MNI}_desc-preproc_bold.nii.gz")
    assert ["echo" in run.entities for run in find_runs("prep")] == [False]


@pytest.mark.parametrize("saved", [{"encoding": "utf-16", "sep": "\t"}, {"sep": ","}])
def test_the_table_that_was_found_is_used(saved):
    add_run()
    add_run("sub-01_task-rest_acq-mb4")
    atlas, runs = Parcellation.load(ATLAS), find_runs("prep", denoise="simple")
    expected = atlas.transform(runs)
    for run in runs:
        pd.read_csv(run.confounds, sep="\t").to_csv(run.confounds, index=False, **saved)
        Path(str(run.confounds).replace("timeseries", "regressors")).write_text("stale")
    assert_allclose(atlas.transform(find_runs("prep", denoise="simple")), expected)


def test_a_pattern_needs_to_match_in_one_run_only(capsys):
    images = [add_run("sub-01_task-rest"), add_run("sub-02_task-rest")]
    tables = [run.confounds for run in find_runs("prep")]
    table = miniatures.confounds_table(60).assign(motion_outlier00=np.eye(60)[5], empty=np.nan)
    table.to_csv(tables[1], sep="\t", index=False, na_rep="n/a")
    for inputs in [
        "prep --no-report -o out",
        "prep --no-report -o still --participant-label 01",
        f"{images[0]} {images[1]} --confounds {tables[0]} {tables[1]} -o {{index}}.tsv",
    ]:
        line = f"extract atlas.nii {inputs} --confound-columns"
        assert nirena(f"{line} motion_outlier*", capsys)[0] == 0
        code, said = nirena(f"{line} motoin*", capsys)
        assert code == 1 and "'motoin*' matches in no run" in said
    line = "extract atlas.nii prep --no-report -o out --participant-label 02"
    assert "no value in the columns empty" in nirena(f"{line} --confound-columns empty", capsys)[1]


def test_a_repetition_time_as_text_and_a_study_named_like_a_subject():
    sidecar = Path(str(add_run(folder="sub-01_fmriprep")).replace(".nii.gz", ".json"))
    sidecar.write_text(json.dumps({"RepetitionTime": "2.5"}))
    assert find_runs("sub-01_fmriprep")[0].t_r == find_runs("sub-01_fmriprep/sub-01")[0].t_r == 2.5
    sidecar.write_text(json.dumps({"RepetitionTime": "fast"}))
    with (
        pytest.warns(UserWarning, match="RepetitionTime 'fast'"),
        pytest.warns(match="its minutes"),
    ):
        Parcellation.load(ATLAS).transform(find_runs("sub-01_fmriprep"))


@pytest.mark.parametrize("key", ["cohort", "res"])
def test_a_run_gets_the_adapted_atlas_that_matches_it(key, capsys):
    for number in 1, 2:
        add_run(space=f"space-MNIInfant_{key}-{number}")
        assert nirena(f"adapt atlas.nii prep --space {key}-{number} -o own", capsys)[0] == 0
    assert nirena(f"extract own prep --space {key}-2 --no-report -o out", capsys)[0] == 0
    record = json.loads(next(Path("out").rglob("*timeseries.json")).read_text())
    assert f"{key}-2" in record["Atlas"]


def test_a_folder_is_advised_to_denoise(capsys):
    add_run()
    nirena("parcellate prep --denoise simple -o p.nii", capsys)
    said = nirena("extract p.nii prep --no-report -o out", capsys)[1]
    assert "--denoise" in said and "--confounds" not in said


@pytest.mark.parametrize("space", ["T1w", "MNI152NLin2009cAsym"])
@pytest.mark.parametrize(
    "name", ["a_space-MNI152NLin6Asym_dseg", "tpl-MNI152NLin6Asym_dseg", "Schaefer_FSLMNI152_2mm"]
)
def test_an_atlas_in_another_space_is_named_wherever_it_meets_a_run(name, space, capsys):
    run = add_run(space=f"space-{space}")
    ATLAS.to_filename(path := f"{name}.nii.gz")
    atlas = Parcellation.load(path)
    for use in [
        atlas.transform,
        atlas.evaluate,
        atlas.adapt,
        lambda run: atlas.coarsen(run, 2),
        Parcellation(6, atlas=path).fit,
        Parcellation(6, mask=path).fit,
        lambda run: Parcellation(6).fit(run).overlap(path),
    ]:
        with pytest.warns(UserWarning, match=f"MNI152NLin6Asym, but .* in {space}"):
            use(run)
    assert "MNI152NLin6Asym, but" in nirena(f"extract {path} prep --no-report -o out", capsys)[1]
    assert "space-MNI152NLin6Asym" in next(Path("out/atlases").rglob("*.nii.gz")).name


def test_the_space_is_saved_with_what_was_learned():
    run, other = add_run(), add_run(space="space-MNI152NLin6Asym")
    parcels = Parcellation(5).fit(run)
    with warnings.catch_warnings(action="ignore"):
        ica = ParcelICA(2, random_state=0).fit(run)
    for use in [
        Parcellation.load(parcels.save("p.nii")[0]).transform,
        Parcellation.load(parcels.adapt(run).save("own.nii")[0]).transform,
        parcels.partial_fit,
        ParcelICA.load(ica.save("ica.nii")[0]).dual_regression,
        ParcelDecoder("ridge", cv=2).fit(run, np.arange(60) % 2).predict,
    ]:
        use(run)
        with pytest.warns(UserWarning, match="MNI152NLin2009cAsym, but .* in MNI152NLin6Asym"):
            use(other)


def test_brains_in_their_own_spaces_are_not_pooled_in_silence(capsys):
    first, again, second = (
        add_run(f"sub-0{subject}_task-{task}", "space-T1w") for subject, task in ["1a", "1b", "2a"]
    )
    own = Parcellation(5).fit([first, again])
    with pytest.warns(UserWarning, match="T1w:sub-01, but .* in T1w:sub-02"):
        own.transform(second)
    with pytest.warns(UserWarning, match="not aligned"):
        Parcellation(5).fit([first, second])
    add_run("sub-03_task-a", "space-T1w", shape=(6, 7, 6))
    code, said = nirena("parcellate prep -o p.nii", capsys)
    assert code == 1 and "not aligned" in said and "--target-affine" not in said


def test_other_files_never_stand_in_for_a_series():
    pair = [
        f"hemi-{side}_space-fsaverage5_{end}.func.gii" for side in "LR" for end in ("alff", "bold")
    ]
    touch(*pair, f"{MNI}_desc-preproc_Smoothed_bold.nii.gz", f"{MNI}_desc-preproc_bold.nii.gz")
    assert all("_bold" in path.name for path in find_runs("prep", space="fsaverage5")[0].images)
    with pytest.warns(UserWarning, match="Smoothed_bold.nii.gz is a second file"):
        assert "Smoothed" not in find_runs("prep", space=MNI)[0].img.name


def test_padded_runs_lost_hemispheres_and_misplaced_files():
    for name in (
        "01/func/sub-01_task-a_run-1_hemi-L",
        "01/func/sub-01_task-a_run-1_hemi-R",
        "01/func/sub-01_task-a_run-01_hemi-L",
        "01/func/sub-01_task-a_run-01_hemi-R",
        "02/func/sub-02_task-a_hemi-L",
        "02/func/sub-03_task-a_hemi-L",
    ):
        miniatures.put(Path(f"prep/sub-{name}_space-fsaverage5_bold.func.gii"), "")
    with pytest.warns(UserWarning, match="second file"):
        assert len(find_runs("prep", subjects=1)) == 1
    with pytest.warns(UserWarning, match="sub-03_task-a: it lies in the folder of sub-02"):
        (run,) = find_runs("prep", subjects=2)
    assert len(run.images) == 2


def test_a_folder_whose_series_were_never_fetched_says_so(tmp_path):
    miniatures.put(tmp_path / "sub-01/func/sub-01_task-a_desc-confounds_timeseries.tsv", "")
    with pytest.raises(ValueError, match=r"has the masks or confounds of runs.*but no series"):
        find_runs(tmp_path)
