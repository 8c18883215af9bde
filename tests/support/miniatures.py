"""Tiny, simulated copies of the layouts of HCP, OASIS and Yale B."""

import json
import zlib
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from helpers import AFFINE, cifti_run, smooth_noise

SHAPE = 8, 9, 8
SUBJECTS = "100206", "100307", "100408", "100610"
MOTOR = "cue", "lf", "lh", "rf", "rh", "t"


def put(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, np.ndarray):
        content = nib.Nifti1Image(content, AFFINE)
    path.write_text(content) if isinstance(content, str) else content.to_filename(path)


def noise(name, n):
    return smooth_noise(SHAPE, n, zlib.crc32(name.encode()))


def hcp(root):
    """The second subject has 2025's names, and the third lacks its second session."""
    for subject in SUBJECTS:
        results, late = root / subject / "MNINonLinear/Results", subject == SUBJECTS[1]
        runs = {
            f"rfMRI_REST{s}_{d}": "_hp2000_clean" + "_rclean_tclean" * late
            for s in "12"
            for d in ("LR", "RL")
        }
        runs |= {f"tfMRI_MOTOR_{d}": "_hp0_clean_rclean_tclean" * late for d in ("LR", "RL")}
        for run, ending in runs.items():
            if subject == SUBJECTS[2] and "REST2" in run:
                continue
            n = 284 if "MOTOR" in run else 40
            put(results / run / f"{run}{ending}.nii.gz", 1000 + noise(subject + run, n))
            put(results / run / "brainmask_fs.2.nii.gz", np.ones(SHAPE, np.uint8))
            np.savetxt(
                results / run / "Movement_Regressors.txt",
                noise(run, n)[0, :, :2].reshape(18, n)[:12].T,
                "%11.6f",
            )
            for i, condition in enumerate(MOTOR if "MOTOR" in run else ()):
                put(
                    results / run / f"EVs/{condition}.txt",
                    f"{8 + 15 * i}.5\t12\t1\n{105 + 15 * i}\t12\t1\n",
                )
        put(
            results / "rfMRI_REST1_LR/rfMRI_REST1_LR_Atlas_MSMAll_hp2000_clean.dtseries.nii",
            cifti_run(),
        )
        for cope in range(1, 7):
            z = noise(f"{subject}{cope}", 1)[..., 0]
            z[cope : cope + 2] += 5
            feat = results / "tfMRI_MOTOR/tfMRI_MOTOR_hp200_s4_level2vol.feat"
            put(feat / f"cope{cope}.feat/stats/zstat1.nii.gz", z)
    return root


def oasis(folder, numbers, prefix="mwrc"):
    """Age is 20 plus the number, and the table runs backwards."""
    for n in numbers:
        subject = f"OAS1_{n:04}_MR1"
        for tissue in 1, 2:
            density = 0.6 + 0.03 * noise(f"{n} {tissue}", 1)[..., 0]
            density[:4] -= 0.005 * n
            density[4:] += 0.1 * (n % 2)
            put(
                folder / f"{subject}/{prefix}{tissue}{subject}_mpr_anon_fslswapdim_bet.nii.gz",
                density,
            )
    rows = [f"OAS1_{n:04}_MR1,{'FM'[n % 2]},R,{20 + n}\n" for n in reversed(numbers)]
    put(folder / "oasis_cross-sectional.csv", "ID,M/F,Hand,Age\n" + "".join(rows))
    put(folder / "data_usage_agreement.txt", "terms")
    return folder


def yale(root):
    for subject in 1, 2, 15:
        folder, face = (
            root / f"CroppedYale/yaleB{subject:02}",
            noise(str(subject), 1).reshape(24, 24),
        )
        folder.mkdir(parents=True)
        names = [f"A{azimuth:+04}E+00.pgm" for azimuth in range(-20, 20, 5)]
        for i, name in enumerate([*names, "_Ambient.pgm", "A+095E+00.pgm.bad"]):
            pixels = (100 + 20 * face + i).astype(np.uint8)
            (folder / f"yaleB{subject:02}_P00{name}").write_bytes(
                b"P5\n24 24\n255\n" + pixels.tobytes()
            )
    return root / "CroppedYale"


def fmriprep(folder, volumes, affine, mask, table, sidecar=None, t_r=2.0):
    """Three runs that differ in name, length, mask and repetition time, among other files."""
    names = [
        "sub-01/func/sub-01_task-rest",
        "sub-02/ses-a/func/sub-02_ses-a_task-rest_acq-mb_run-2",
    ]
    names.append(names[1].replace("run-2", "run-10"))
    for i, name in enumerate(names):
        (stem := folder / name).parent.mkdir(parents=True, exist_ok=True)
        n, own = volumes.shape[3] - 3 * i, mask.copy()
        own[..., : 2 * i + 1] = False
        grid = f"{stem}_space-MNI152NLin2009cAsym_res-2"
        run = nib.Nifti1Image(volumes[..., 3 * i :].astype("f4"), affine)
        run.to_filename(f"{grid}_desc-preproc_bold.nii.gz")
        Path(f"{grid}_desc-preproc_bold.json").write_text(
            json.dumps({"RepetitionTime": t_r + i / 4})
        )
        nib.Nifti1Image(own.astype("u1"), affine).to_filename(f"{grid}_desc-brain_mask.nii.gz")
        for other in "boldref", "desc-aseg_dseg", "desc-smoothAROMAnonaggr_bold":
            Path(f"{grid}_{other}.nii.gz").touch()
        Path(f"{stem}_space-T1w_desc-preproc_bold.nii.gz").touch()
        confounds = f"{stem}_desc-confounds_{'regressors' if i else 'timeseries'}"
        rows = table.iloc[np.r_[0, 1 + 20 * i : n + 20 * i]]
        rows.to_csv(f"{confounds}.tsv", sep="\t", index=False, na_rep="n/a")
        Path(f"{confounds}.json").write_text(json.dumps(sidecar or {}))
    return folder


def confounds_table(n):
    signals = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]
    ends = "", "_derivative1", "_power2", "_derivative1_power2"
    names = [name + end for name in [*signals, "csf", "white_matter"] for end in ends]
    names += ["cosine00", "framewise_displacement", "std_dvars"]
    return pd.DataFrame(0.4 * np.random.default_rng(0).random((n, len(names))), columns=names)


def one_run(folder, volumes, name="sub-01_task-rest", space="space-MNI152NLin2009cAsym"):
    """A series with its mask, sidecar and confounds. Returns the path of the series."""
    stem = Path(folder, name.partition("_")[0], "func", name)
    series = Path(f"{stem}_{space}_desc-preproc_bold.nii.gz")
    put(series, volumes)
    put(Path(f"{stem}_{space}_desc-preproc_bold.json"), '{"RepetitionTime": 2}')
    put(Path(f"{stem}_{space}_desc-brain_mask.nii.gz"), np.ones(volumes.shape[:3], "u1"))
    table = confounds_table(volumes.shape[3])
    table.to_csv(f"{stem}_desc-confounds_timeseries.tsv", sep="\t", index=False)
    return series
