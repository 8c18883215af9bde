"""
Run a study
===========

Take a simulated fMRIPrep folder to a connectome for each subject. From the shell, this is
``nirena atlas`` and then ``nirena study``.
"""

from pathlib import Path
from tempfile import mkdtemp

import numpy as np
import pandas as pd
from nibabel.affines import apply_affine
from nilearn.datasets import load_mni152_brain_mask
from nilearn.masking import unmask
from scipy.spatial import KDTree

from nirena import learn_atlas
from nirena.bids import find_runs, load_study, run_study
from nirena.plotting import plot_connectome_matrix

mask = load_mni152_brain_mask(5)
points = apply_affine(mask.affine, np.argwhere(mask.get_fdata()))
points[:, 0] = abs(points[:, 0])
rng = np.random.default_rng(0)
regions = KDTree(rng.choice(points, 30)).query(points)[1]


def simulate_run():
    """Thirty regions on each side, in four networks."""
    signals = rng.standard_normal((80, 4))[:, np.arange(30) % 4] + rng.standard_normal((80, 30))
    return unmask(100 + signals[:, regions] + 3 * rng.standard_normal((80, len(points))), mask)


root = Path(mkdtemp())
for subject in "sub-01", "sub-02", "sub-03":
    stem = root / f"fmriprep/{subject}/func/{subject}_task-rest"
    stem.parent.mkdir(parents=True)
    simulate_run().to_filename(f"{stem}_space-MNI152NLin2009cAsym_desc-preproc_bold.nii.gz")
    mask.to_filename(f"{stem}_space-MNI152NLin2009cAsym_desc-brain_mask.nii.gz")
    confounds = pd.DataFrame(rng.standard_normal((80, 2)), columns=["csf", "white_matter"])
    confounds.to_csv(f"{stem}_desc-confounds_timeseries.tsv", sep="\t", index=False)

# %%
# With a real folder, pass ``denoise="simple"`` to both calls.
atlas = learn_atlas(find_runs(root / "fmriprep"), 60, networks=4)
run_study(
    root / "fmriprep", root / "nirena", {"Ours": atlas}, confound_columns=["csf", "white_matter"]
)

# %%
# The output folder has BIDS files and a report. ``load_study`` gives it as arrays and tables.
study = load_study(root / "nirena")
print(f"{len(study.connectomes)} connectomes")
print(study.quality[["subject", "degrees_of_freedom", "coverage", "homogeneity"]].round(3))
plot_connectome_matrix(study.connectomes[0], study.parcels, title="One simulated subject")
