"""Which files ``ica`` writes, keeps and removes in a folder."""

import subprocess
import sys
from pathlib import Path

import miniatures
import nibabel as nib
import numpy as np
import pytest
import reference
from helpers import AFFINE, smooth_noise, values
from numpy.testing import assert_allclose
from scipy import stats

SHAPE = miniatures.SHAPE
GIVEN = "ica prep -o out --maps maps.nii --dual-regression"


@pytest.fixture
def nirena(nirena, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nib.Nifti1Image(smooth_noise(SHAPE, 3), AFFINE).to_filename("maps.nii")
    return nirena


def scan(*names):
    return [miniatures.one_run("prep", 100 + miniatures.noise(name, 40), name) for name in names]


def files(pattern="sub-*", folder="out"):
    return {path.name: path.read_bytes() for path in Path(folder).glob(pattern)}


def own_maps(series):
    signals = stats.zscore(nib.load(series).get_fdata().reshape(-1, 40).T, ddof=1)
    return reference.dual_regression(signals, values(nib.load("maps.nii")).reshape(-1, 3).T)[1]


def test_each_session_task_and_reconstruction_has_maps_of_its_own(nirena):
    a1, a2, b, motor, moco = scan(
        "sub-01_ses-a_task-rest_run-1",
        "sub-01_ses-a_task-rest_run-2",
        "sub-01_ses-b_task-rest",
        "sub-01_ses-b_task-motor",
        "sub-01_ses-b_task-motor_rec-moco",
    )
    assert "reconstructions of one scan" in nirena(GIVEN)
    expected = {
        "sub-01": [a1, a2, b, motor, moco],
        "sub-01_ses-a_task-rest": [a1, a2],
        "sub-01_ses-b_task-rest": [b],
        "sub-01_ses-b_task-motor": [motor],
        "sub-01_ses-b_task-motor_rec-moco": [moco],
    }
    assert set(files("sub-*.gz")) == {f"{name}_components.nii.gz" for name in expected}
    for name, runs in expected.items():
        found = values(nib.load(f"out/{name}_components.nii.gz")).reshape(-1, 3).T
        assert_allclose(found, np.mean([own_maps(run) for run in runs], axis=0), atol=1e-3)


def test_a_job_for_each_subject_keeps_its_own_files(nirena):
    scan("sub-01_task-rest", "sub-02_task-rest")
    assert "no confounds are removed" in nirena(GIVEN.replace("-o out", "-o together"))
    nirena(f"{GIVEN} --participant-label 01")
    nirena(f"{GIVEN} --participant-label 02")
    assert len(files()) == 4 and files("*.*z") == files("*.*z", "together")
    assert "up to date" in nirena(f"{GIVEN} --participant-label 01")
    nirena(f"{GIVEN} --participant-label 02 --overwrite")
    assert files() == files(folder="together")

    other = f"{GIVEN} --participant-label 02 --denoise simple"
    assert "exists" in nirena(other, 1)
    said = nirena(f"{other} --overwrite")
    assert "removed: sub-01_components.nii.gz" in said and "no confounds" not in said
    assert not files("sub-01*")


def test_a_job_leaves_a_strangers_file_and_tells_of_another_mask(nirena):
    scan("sub-01_task-rest", "sub-02_task-rest")
    inside = np.ones(SHAPE, "u1")
    inside[0] = 0
    miniatures.put(next(Path("prep/sub-02/func").glob("*mask*")), inside)
    nirena(f"{GIVEN} --participant-label 01")
    theirs = Path("out/sub-02_components.nii.gz")
    theirs.write_text("mine")
    assert "exists" in nirena(f"{GIVEN} --participant-label 02", 1)
    theirs.unlink()
    assert "another mask" in nirena(f"{GIVEN} --participant-label 02")


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], ["--overwrite"]])
@pytest.mark.slow
def test_jobs_at_once(nirena, flags):
    scan(*(f"sub-0{n}_task-rest" for n in range(4)))
    nirena(GIVEN.replace("-o out", "-o together"))
    program = [sys.executable, "-c", "import sys, nirena._cli as c; sys.exit(c.main())"]
    words = [*program, *GIVEN.split(), *flags, "--participant-label"]
    jobs = [subprocess.Popen([*words, f"0{n}"]) for n in range(4)]
    assert [job.wait(120) for job in jobs] == [0] * 4
    assert files("[!.]*") == files("[!.]*", "together")


@pytest.mark.parametrize("is_folder", [True, False])
@pytest.mark.parametrize("n_bytes", [10, 20_000], ids=["header", "voxels"])
def test_files_outlive_an_unreadable_input(nirena, is_folder, n_bytes):
    series = scan("sub-01_task-rest", "sub-02_task-rest", "sub-03_task-rest")
    line = GIVEN if is_folder else GIVEN.replace("prep", " ".join(map(str, series)))
    line += f" --mask {next(Path('prep/sub-01/func').glob('*mask*'))}"
    nirena(line)
    before = files("[sr]*")
    series[1].write_bytes(series[1].read_bytes()[:n_bytes])
    assert "2_components.nii.gz" in nirena(f"{line} --on-error skip --overwrite")
    assert len(before) == 6 and files("[sr]*") == before


def test_a_new_fit_takes_the_old_files_and_report_and_names_the_rest(nirena):
    scan("sub-01_task-rest", "sub-02_task-rest")
    line = "ica prep -o out --n-components 2 --n-parcels 20 --overwrite"
    nirena(f"{line} --dual-regression --report")
    assert "no confounds are removed" in Path("out/components.html").read_text()
    assert "sub-02_components.nii.gz" in nirena(line)
    assert not files() and not files("*.html")
    Path("out/components.html").write_text("mine")
    assert "components.html may describe" in nirena(line)
    assert files("*.html") == {"components.html": b"mine"}
