"""Many runs: the budget, the cache, bad files, and a Dask cluster."""

import os
import pickle
import re
import threading
import time
import tracemalloc
from contextlib import ExitStack

import joblib
import nibabel as nib
import numpy as np
import pytest
from helpers import AFFINE, error, module, same_partition, smooth_noise, values
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from nirena import Parcellation
from nirena._cli import main
from nirena._pooling import budget as budgets
from nirena._pooling.workers import attempt_each
from nirena._spaces import image_blocks

SHAPE, SMALL = (20, 20, 15), "6MB"
MASK = nib.Nifti1Image(np.ones(SHAPE, np.uint8), AFFINE)


@pytest.fixture
def paths(tmp_path):
    for seed in range(6):
        nib.Nifti1Image(900 + smooth_noise(SHAPE, 70, seed), AFFINE).to_filename(
            tmp_path / f"r{seed}.nii"
        )
    return sorted(tmp_path.glob("r?.nii"))


@pytest.fixture
def reads(monkeypatch):
    stream, names = image_blocks._stream, []
    monkeypatch.setattr(
        image_blocks,
        "_stream",
        lambda p, *a: names.append(os.path.basename(p.file_like)) or stream(p, *a),
    )
    return names


def labels(imgs, **params):
    return Parcellation(**{"mask": MASK, "max_memory": SMALL, **params}).fit(imgs).labels_


def test_each_file_is_read_once_and_threads_change_nothing(paths, reads):
    first = labels(paths, mask=None, n_jobs=1)
    assert reads == [path.name for path in paths]
    assert_array_equal(labels(paths, n_jobs=3), first)


def test_runs_that_fit_are_used_exactly(paths):
    joined = np.concatenate(
        [stats.zscore(nib.load(path).get_fdata(), axis=3) for path in paths], axis=3
    )
    assert same_partition(
        labels(paths, max_memory="1GB"),
        labels(nib.Nifti1Image(joined, AFFINE), max_memory="1GB", metric="euclidean"),
    )


def test_memory_stays_within_the_budget_for_many_runs(paths, monkeypatch):
    monkeypatch.setattr(image_blocks, "_BLOCK_BYTES", 200_000)
    labels(paths)
    tracemalloc.start()
    labels(paths * 4, max_memory="8MB")  # 40 MB of data
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8e6


def test_a_real_run_over_the_budget_loses_under_one_percent(data, tmp_path):
    run, mesh = nib.load(data / "rest_surface/rest.lh.mgz"), data / "rest_surface/fsa5.pial.lh.gii"
    X = run.get_fdata(dtype="f4")
    train, test = (
        nib.MGHImage(X[..., :500], run.affine),
        stats.zscore(X[X.std(axis=3) > 0][:, 500:], axis=1).T,
    )
    exact, bounded = (Parcellation(mesh=mesh, max_memory=m) for m in ("1GB", "15MB"))
    assert_allclose(bounded.fit_transform(train), bounded.transform(train))
    assert not same_partition(bounded.labels_, exact.fit(train).labels_)
    assert error(test, bounded.labels_) < 1.01 * error(test, exact.labels_)


def test_many_long_runs_bring_fewer_axes_and_a_cache_changes_nothing(tmp_path, reads, monkeypatch):
    volumes = smooth_noise(SHAPE, 1000)
    paths = [tmp_path / f"r{i}.nii" for i in range(4)]
    for i, path in enumerate(paths):
        nib.Nifti1Image(volumes[..., 200 * i : 200 * (i + 1)], AFFINE).to_filename(path)
    budget, held_out = {"max_memory": "17MB"}, volumes[..., 800:].reshape(-1, 200).T
    labels(paths[:3], cache_dir=tmp_path, **budget)
    resumed = labels(paths, cache_dir=tmp_path, **budget)
    assert len(reads) == 4
    assert_array_equal(resumed, labels(paths, **budget))
    monkeypatch.setattr(budgets, "_LEAST_SHARE", 128)
    with_all_axes = labels(paths, **budget)
    assert not same_partition(resumed, with_all_axes)
    assert error(held_out, resumed) < 1.01 * error(held_out, with_all_axes)


def test_a_budget_that_is_too_small_names_one_that_works(paths):
    with pytest.raises(ValueError, match="at least") as caught:
        labels(paths, max_memory="1MB")
    least = float(re.search(r"at least '(.*)MB'", str(caught.value))[1])
    assert labels(paths, max_memory=f"{least}MB").max() == 299
    with pytest.raises(ValueError, match="too small"):
        labels(paths, max_memory=f"{least - 0.05}MB")


@pytest.mark.parametrize("budget", ["1GB", SMALL])
def test_partial_fit_adds_up_to_fit(paths, budget):
    fit = Parcellation(mask=MASK, max_memory=budget).partial_fit(paths[:3])
    fit = pickle.loads(pickle.dumps(fit))
    with pytest.raises(ValueError, match="grid"):
        fit.partial_fit([paths[0], nib.load(paths[0]).slicer[1:]])
    assert_array_equal(fit.partial_fit(paths[3:]).labels_, labels(paths, max_memory=budget))
    assert_array_equal(
        fit.fit(paths[:3]).partial_fit(paths[3:]).labels_, labels(paths, max_memory=budget)
    )


def test_a_stopped_job_resumes_and_changes_invalidate(paths, reads, tmp_path):
    expected, content, cache = labels(paths), paths[4].read_bytes(), tmp_path / "cache"
    broken = tmp_path / "late.nii.gz"
    nib.load(paths[4]).to_filename(broken)
    broken.write_bytes(broken.read_bytes()[:-999])
    with pytest.raises(ValueError, match=r"late\.nii\.gz"):
        labels([*paths[:4], broken, paths[5]], cache_dir=cache, n_jobs=1)
    reads.clear()
    assert_array_equal(labels(paths, cache_dir=cache, n_jobs=1), expected)
    assert reads == ["r4.nii", "r5.nii"]
    paths[0].write_bytes(content)
    labels(paths, cache_dir=cache)
    assert reads[2:] == ["r0.nii"]
    labels(paths, cache_dir=cache, detrend=True)
    assert len(reads) == 9


@pytest.mark.parametrize("place", [0, 3])
def test_bad_files_are_skipped_on_request(paths, place, tmp_path):
    cut = tmp_path / "cut.nii.gz"
    nib.load(paths[0]).to_filename(cut)
    cut.write_bytes(cut.read_bytes()[:99999])
    fit = Parcellation(max_memory=SMALL, on_error="skip")
    with pytest.warns(UserWarning, match="Skipping"):
        signals = fit.fit_transform([*paths[:place], cut, *paths[place:], "gone.nii"])
    assert [i for i, run in enumerate(signals) if run is None] == [place, 7]
    assert fit.inverse_transform(signals)[place] is None
    assert "cut.nii.gz" in fit.skipped_[0]
    assert_array_equal(fit.labels_, labels(paths))


def test_an_odd_first_file_is_the_one_that_is_skipped(paths, run_file):
    with pytest.warns(UserWarning, match=r"run\.nii\.gz is not on the grid"):
        assert_array_equal(labels([run_file, *paths], on_error="skip"), labels(paths))


def test_partial_fit_skips_a_lone_bad_file_and_takes_a_new_count(paths, run_file):
    fit = Parcellation(mask=MASK, on_error="skip").partial_fit(paths[0])
    with pytest.warns(UserWarning, match="Skipping"):
        fit.partial_fit(run_file).partial_fit("gone.nii")
    fit.set_params(n_parcels=20).partial_fit(paths[1])
    assert len(fit.skipped_) == 2
    assert_array_equal(fit.labels_, labels(paths[:2], n_parcels=20, max_memory="1GB"))


@pytest.mark.slow
def test_a_dask_cluster_gives_the_local_labels_even_if_a_worker_dies(paths, reads, tmp_path):
    distributed, expected, cache = module("distributed"), labels(paths * 4), tmp_path / "cache"
    local = labels(paths, max_memory="9MB")
    reads.clear()
    with (
        distributed.LocalCluster(
            n_workers=3, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        options = ["--scheduler", cluster.scheduler_address, "--max-memory", "9MB", "--n-jobs", "1"]
        MASK.to_filename(tmp_path / "mask.nii")
        assert (
            main(
                [
                    "parcellate",
                    *map(str, paths),
                    "--mask",
                    str(tmp_path / "mask.nii"),
                    "-o",
                    str(tmp_path / "p.nii"),
                    *options,
                ]
            )
            == 0
        )
        assert_array_equal(values(nib.load(tmp_path / "p.nii")).ravel() - 1, local)

        assert set(reads) == {"mask.nii"}, "the driver read a run"

        pids = client.run(os.getpid)
        killed = threading.Event()

        def kill_midway():
            deadline = time.monotonic() + 60
            while len(list(cache.glob("*.npy"))) < 2 and time.monotonic() < deadline:
                time.sleep(0.002)
            os.kill(next(iter(pids.values())), 9)
            killed.set()

        threading.Thread(target=kill_midway).start()
        with joblib.parallel_config(backend="dask"):
            found = labels(paths * 4, cache_dir=cache)
        assert killed.is_set()
    assert_array_equal(found, expected)


@pytest.mark.parametrize("backend", ["threading", "dask"])
def test_no_task_waits_behind_a_slow_one_while_a_worker_is_free(backend, tmp_path):
    """The first ends only after all others. Dask's stealing, which comes late, is turned off."""

    def task(index):
        deadline = time.monotonic() + 20
        while not index and len(os.listdir(tmp_path)) < 8 and time.monotonic() < deadline:
            time.sleep(0.01)
        n_done = len(os.listdir(tmp_path))
        (tmp_path / str(index)).touch()
        return n_done

    with ExitStack() as stack:
        if backend == "dask":
            distributed = module("distributed")
            settings = {"distributed.scheduler.work-stealing": False}
            stack.enter_context(module("dask").config.set(settings))
            options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
            stack.enter_context(distributed.Client(n_workers=2, **options))
        stack.enter_context(joblib.parallel_config(backend=backend))
        attempts = list(attempt_each(task, range(9), workers=2, n_waiting=16))
    assert [attempt.result for attempt in attempts] == [8, *range(8)]
