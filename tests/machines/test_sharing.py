"""On a cluster, a job keeps to its own cores, memory and files."""

import errno
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import nibabel as nib
import numpy as np
import pytest
from helpers import AFFINE
from miniatures import put
from studies import SHAPE, add_run, study
from threadpoolctl import threadpool_info, threadpool_limits

from nirena._arguments import machine
from nirena._arguments.machine import memory_limit
from nirena._files.locks import locked
from nirena._kernels import caching
from nirena._kernels.blas import blas_threads
from nirena._kernels.threads import count_threads, threads
from nirena._study.participant import carrying_out


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nib.Nifti1Image(1 + np.indices(SHAPE, "i2")[0] // 2, AFFINE).to_filename("slabs.nii")


@pytest.fixture
def large_node(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(joblib, "cpu_count", lambda: 128)
    monkeypatch.setattr(os, "cpu_count", lambda: 128)


def test_the_schedulers_share_is_all_that_is_ours(large_node, monkeypatch):
    assert count_threads(None) == 128
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "2")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    assert [count_threads(n_jobs) for n_jobs in (None, -1, 5)] == [2, 2, 5]
    assert memory_limit() == 200 * 2**20
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "8")
    assert (count_threads(None), memory_limit()) == (2, 800 * 2**20)


@pytest.mark.parametrize(
    "own, files, n_cores",
    [
        ("0::/job/task", {"job/memory.max": 10**6, "job/cpu.max": "250000 100000"}, 3),
        ("0::/job/task", {"memory.max": 10**6, "job/memory.max": "max", "job/cpu.max": ""}, 128),
        ("5:cpu:/a\n4:memory:/slurm/job", {"memory/slurm/memory.limit_in_bytes": 10**6}, 128),
    ],
)
def test_a_limit_on_any_control_group_above_ours(large_node, monkeypatch, own, files, n_cores):
    for name, content in (files | {"own": own}).items():
        put(Path("groups", name), f"{content}\n")
    monkeypatch.setattr(machine, "_CGROUPS", Path("groups"))
    monkeypatch.setattr(machine, "_OWN_CGROUPS", Path("groups/own"))
    assert (count_threads(None), memory_limit()) == (n_cores, 10**6)


def test_blas_follows_n_jobs_and_is_never_raised(large_node):
    def counts():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    before = counts()
    with threads(1), blas_threads(2):
        assert counts() == {1}
    assert counts() == before
    with threadpool_limits(1), threads(8):
        assert counts() == {1}


def test_runs_in_flight_fit_the_budget(large_node, monkeypatch):
    for subject in range(1, 7):
        add_run(f"sub-{subject}_task-rest")
    asked = []
    attempt_each = carrying_out.attempt_each
    monkeypatch.setattr(
        carrying_out, "attempt_each", lambda *args: asked.append(args[2]) or attempt_each(*args)
    )
    study(desc="roomy")
    study(desc="tight", max_memory="0.5MB")
    assert asked == [6, 2]


def test_a_job_opens_as_many_files_among_many_subjects_as_among_few(monkeypatch):
    opened = []
    read_bytes = Path.read_bytes
    monkeypatch.setattr(Path, "read_bytes", lambda path: opened.append(path) or read_bytes(path))
    counts = []
    for first, stop in (1, 3), (4, 14):
        for subject in range(first, stop + 1):
            add_run(f"sub-{subject}_task-rest")
        study(subjects=range(first, stop))
        opened.clear()
        with pytest.warns(UserWarning, match="Run the group level"):
            study(subjects=stop, level="participant")
        counts.append(len(opened))
    assert 0 < counts[1] <= counts[0]
    with pytest.raises(FileExistsError, match="another denoising"):
        add_run("sub-99_task-rest")
        study(subjects=99, level="participant", denoise=None)


@pytest.mark.skipif(os.name != "posix", reason="mocks flock")
def test_writers_take_turns_where_a_folders_lock_does_nothing(tmp_path, monkeypatch):
    import fcntl
    import stat

    flock = fcntl.flock
    monkeypatch.setattr(
        fcntl, "flock", lambda fd, how: stat.S_ISDIR(os.fstat(fd).st_mode) or flock(fd, how)
    )
    inside = threading.Lock()

    def take_turn(_):
        with locked(tmp_path):
            assert inside.acquire(blocking=False)
            time.sleep(0.002)
            inside.release()

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(take_turn, range(80)))
    assert os.listdir(tmp_path) == ["slabs.nii"]


@pytest.mark.skipif(os.name != "posix", reason="mocks flock")
def test_a_disk_without_locks_gets_a_warning_and_no_wait(tmp_path, monkeypatch):
    def refuse(*args):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", refuse)
    tmp_path.chmod(0o770)
    with pytest.warns(UserWarning, match="gives no locks"), locked(tmp_path):
        assert (tmp_path / ".nirena.lock").stat().st_mode & 0o777 == 0o660  # for the whole group
        with locked(tmp_path, shared=True):
            pass
    assert os.listdir(tmp_path) == ["slabs.nii"]


def test_a_command_says_when_its_kernels_were_not_kept(nirena, monkeypatch):
    monkeypatch.setattr(caching, "_failures", [OSError(errno.ENOSPC, "No space left")])
    said = nirena("view slabs.nii -o page.html")
    assert str(caching.writable_folder()) in said and "No space left" in said


def test_a_missing_extra_gets_one_line(nirena, monkeypatch):
    add_run()
    monkeypatch.setitem(sys.modules, "distributed", None)
    said = nirena("study prep out --atlas slabs.nii --scheduler 127.0.0.1:1", 1)
    assert said.count("\n") == 1 and "pip install" in said


def test_any_name_is_printed_in_any_locale_and_a_closed_pipe_gives_a_hint():
    add_run()
    env = os.environ | {"PYTHONIOENCODING": "cp1252"}
    words = [sys.executable, "-m", "nirena", "study", "prep", "--atlas", "slabs.nii", "--no-report"]
    done = subprocess.run([*words[:5], "Łukasz", *words[5:]], env=env, capture_output=True)
    assert done.returncode == 0 and "Łukasz" in done.stdout.decode()
    refused = subprocess.run([*words[:4], "Łódź", "out", *words[5:]], env=env, capture_output=True)
    assert "Łódź" in refused.stderr.decode()

    if os.name == "posix":
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with subprocess.Popen([*words[:5], "out", *words[5:]], text=True, **pipes) as child:
            child.stdout.close()
            said = child.stderr.read()
        assert child.returncode == 141 and "Traceback" not in said
        assert said.splitlines()[-1].startswith("nirena: stopped, as nothing reads")
