"""Ten runs of the file case, from an fMRIPrep folder to connectomes, as whole processes."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
from harness import Bench, command, faster, show

from nirena import Parcellation

_LOOP = """
import glob, sys, numpy
from nilearn.connectome import ConnectivityMeasure
from nilearn.interfaces.fmriprep import load_confounds_strategy
from nilearn.maskers import NiftiLabelsMasker
for run in sorted(glob.glob(sys.argv[2] + "/sub-*/func/*preproc_bold.nii.gz")):
    confounds, kept = load_confounds_strategy(run, "simple")
    mask = run.replace("preproc_bold", "brain_mask")
    masker = NiftiLabelsMasker(sys.argv[1], mask_img=mask, standardize=None, reports=False)
    signals = masker.fit().transform(run, confounds, kept)
    numpy.savetxt(sys.argv[3], ConnectivityMeasure(kind="correlation").fit_transform([signals])[0])
"""


def run(bench: Bench) -> None:
    path, atlas, out = bench.run_file(300), bench.work / "group.nii.gz", bench.work / "derivatives"
    Parcellation(400, mask=bench.mask_file, compactness=1).fit(path).save(atlas, overwrite=True)

    def ours(n_runs: int, *options: str) -> tuple[float, int]:
        shutil.rmtree(out, ignore_errors=True)
        words = "extract", atlas, _folder(bench, n_runs), "--denoise", "simple", "--connectome"
        return command("nirena", *words, "-o", out, *options)

    ours(2)
    times, peaks = np.transpose([ours(10) for _ in range(3)])
    bare = np.median([ours(10, "--no-report")[0] for _ in range(3)])
    peer, peer_peak = command("python", "-c", _LOOP, atlas, _folder(bench, 10), out / "peer.txt")
    faster("Ten runs to connectomes and a report, against nilearn", np.median(times), peer)
    faster("The same without the report", bare, peer)
    show("Peak memory", f"{peaks.max() / 1e6:.0f} MB, against {peer_peak / 1e6:.0f} MB")
    show("Peak memory for 4 and 40 runs", f"{ours(4)[1] / 1e6:.0f}, {ours(40)[1] / 1e6:.0f} MB")


def _folder(bench: Bench, n_runs: int) -> Path:
    """One simulated file stands for every run."""
    signals = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]
    ends = "", "_derivative1", "_power2", "_derivative1_power2"
    names = [name + end for name in signals for end in ends]
    names += ["csf", "white_matter", "cosine00", "framewise_displacement"]
    for i in range(n_runs):
        stem = bench.work / f"fmriprep{n_runs}/sub-{i:02}/func/sub-{i:02}_task-rest"
        if not stem.parent.exists():
            stem.parent.mkdir(parents=True)
            Path(f"{stem}_space-MNI_desc-preproc_bold.nii.gz").symlink_to(
                bench.run_file(300).resolve()
            )
            Path(f"{stem}_space-MNI_desc-brain_mask.nii.gz").symlink_to(bench.mask_file.resolve())
            table = pd.DataFrame(
                np.random.default_rng(i).random((bench.volumes(300), len(names))), columns=names
            )
            table.to_csv(f"{stem}_desc-confounds_timeseries.tsv", sep="\t", index=False)
    return bench.work / f"fmriprep{n_runs}"
