"""Whether both cores stay busy on runs of mixed lengths, and what a folder itself costs."""

import os
import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path

import joblib
import nibabel
import psutil
import study_case
from distributed import Client, LocalCluster
from harness import Bench, command, in_turn, seconds, within

from nirena import Parcellation
from nirena.bids import run_study
from nirena.decomposition import ParcelICA

Calls = dict[str, Callable[[], object]]


def run(bench: Bench) -> None:
    calls = _on_mixed_runs(bench)
    has_data = (bench.data / "fmriprep").is_dir()
    if has_data:
        calls |= _on_a_mixed_folder(bench)
    _show_busy(calls, "threads")
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        _show_busy(calls, "Dask")
    if has_data:
        _overhead(bench)


def _show_busy(calls: Calls, workers: str) -> None:
    for what, call in calls.items():
        call()
        before = _processor_time()
        elapsed = seconds(call, warm_up=False)
        within(
            f"{what} on {workers}: processor time against the wait",
            _processor_time() - before,
            elapsed,
        )


def _processor_time() -> float:
    """Of this process and its workers."""
    this = psutil.Process()
    times = [process.cpu_times() for process in [this, *this.children(recursive=True)]]
    return sum(each.user + each.system for each in times)


def _on_mixed_runs(bench: Bench) -> Calls:
    """Long and short runs take turns, which is the worst case for handing them out in waves."""
    paths = [bench.run_file(300), bench.run_file(50)] * 4
    parcels = Parcellation(400, mask=bench.mask_file).fit(paths[1])
    ica = ParcelICA(5, mask=bench.mask_file, random_state=0).fit(paths[1])
    return {
        "`fit`": partial(Parcellation(400, mask=bench.mask_file).fit, paths),
        "`transform`": partial(parcels.transform, paths),
        "`evaluate`": partial(parcels.evaluate, paths),
        "`dual_regression`": partial(ica.dual_regression, paths),
    }


def _on_a_mixed_folder(bench: Bench) -> Calls:
    """The study case, with the runs of every second subject cut to forty volumes."""
    step = 4 if bench.quick else 1
    folder = bench.work / "mixed_study"
    if not folder.exists():
        source = study_case.write_study(bench.data, bench.work / "study", 4, step)
        for subject in "sub-01", "sub-03":
            shutil.copytree(source / subject, folder / subject, copy_function=os.link)
        for subject in "sub-02", "sub-04":
            _cut(source / subject, folder / subject, n_volumes=40)
    atlas = bench.work / "planted.nii.gz"
    study_case.planted(bench.data, step).parcels.to_filename(atlas)
    output = bench.work / "mixed_output"

    def study(adapt: bool) -> None:
        shutil.rmtree(output, ignore_errors=True)
        run_study(folder, output, atlas, adapt=adapt, confound_columns=["csf"], report=False)

    return {"`study`": partial(study, False), "`study --adapt`": partial(study, True)}


def _overhead(bench: Bench) -> None:
    """Two runs of the study case that are cut to ten volumes, so that reading takes little."""
    folder = bench.work / "short_study"
    if not folder.exists():
        source = study_case.write_study(bench.data, bench.work / "study", n_subjects=1)
        _cut(source / "sub-01", folder / "sub-01", n_volumes=10)
    atlas = bench.work / "planted.nii.gz"
    study_case.planted(bench.data).parcels.to_filename(atlas)
    output = bench.work / "short_output"

    def study() -> None:
        shutil.rmtree(output, ignore_errors=True)
        command("nirena", "study", folder, output, "--atlas", atlas, "--confound-columns", "csf")

    peer = partial(command, "python", "-c", "import nilearn.maskers")
    times = in_turn({"ours": study, "peer": peer}, 3)
    within("`study` with a report, against importing `nilearn.maskers`", *times.values())


def _cut(subject: Path, folder: Path, n_volumes: int) -> None:
    shutil.copytree(subject, folder, ignore=shutil.ignore_patterns("*_bold.nii.gz"))
    for series in subject.rglob("*_bold.nii.gz"):
        nibabel.load(series).slicer[..., :n_volumes].to_filename(
            folder / series.relative_to(subject)
        )
    for table in folder.rglob("*.tsv"):
        lines = table.read_text().splitlines(keepends=True)
        table.write_text("".join(lines[: 1 + n_volumes]))
