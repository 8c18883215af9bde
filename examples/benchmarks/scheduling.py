"""Whether both cores stay busy on runs of mixed lengths, and what a folder itself costs."""

import shutil
import time
from functools import partial
from pathlib import Path

import nibabel
import study_case
from harness import Bench, command, in_turn, seconds, within

from nirena import Parcellation
from nirena.decomposition import ParcelICA


def run(bench: Bench) -> None:
    _mixed_lengths(bench)
    if (bench.data / "fmriprep").is_dir():
        _overhead(bench)


def _mixed_lengths(bench: Bench) -> None:
    """Long and short runs take turns, which is the worst case for handing them out in waves."""
    paths = [bench.run_file(300), bench.run_file(50)] * 2
    parcels = Parcellation(400, mask=bench.mask_file).fit(paths[1])
    ica = ParcelICA(5, mask=bench.mask_file, random_state=0).fit(paths[1])
    for what, call in {
        "transform": parcels.transform,
        "evaluate": parcels.evaluate,
        "dual_regression": ica.dual_regression,
    }.items():
        call(paths[1])
        before = time.process_time()
        elapsed = seconds(partial(call, paths), warm_up=False)
        within(f"`{what}`: processor time against the wait", time.process_time() - before, elapsed)


def _overhead(bench: Bench) -> None:
    """Two runs of the study case that are cut to ten volumes, so that reading takes little."""
    folder = bench.work / "short_study"
    if not folder.exists():
        _cut(study_case.write_study(bench.data, bench.work / "study", n_subjects=1), folder)
    atlas = bench.work / "planted.nii.gz"
    study_case.planted(bench.data).parcels.to_filename(atlas)
    output = bench.work / "short_output"

    def study() -> None:
        shutil.rmtree(output, ignore_errors=True)
        command("nirena", "study", folder, output, "--atlas", atlas, "--confound-columns", "csf")

    peer = partial(command, "python", "-c", "import nilearn.maskers")
    times = in_turn({"ours": study, "peer": peer}, 3)
    within("`study` with a report, against importing `nilearn.maskers`", *times.values())


def _cut(study: Path, folder: Path) -> None:
    shutil.copytree(
        study / "sub-01", folder / "sub-01", ignore=shutil.ignore_patterns("*_bold.nii.gz")
    )
    for series in study.glob("sub-01/**/*_bold.nii.gz"):
        nibabel.load(series).slicer[..., :10].to_filename(folder / series.relative_to(study))
    for table in folder.rglob("*.tsv"):
        table.write_text("".join(table.read_text().splitlines(keepends=True)[:11]))
