"""
Export to another tool
======================

Write parcels as a NIfTI label image, with colour tables for FSLeyes, Freeview, ITK-SNAP and
Workbench. nilearn stands in for the other tool here, and the run is simulated.
"""

from pathlib import Path
from tempfile import mkdtemp

from nilearn.datasets import load_mni152_brain_mask
from nilearn.maskers import NiftiLabelsMasker
from nilearn.masking import unmask
from nilearn.plotting import plot_roi

from nirena import Parcellation
from nirena.datasets import make_smooth_volumes

mask = load_mni152_brain_mask(4)
_, X = make_smooth_volumes(100, mask_img=mask, random_state=0)
run = unmask(X, mask)
parcellation = Parcellation(100, mask=mask, compactness=1).fit(run)

# %%
# The label image has 0 for the background. The ``.tsv`` beside it is a BIDS table of its parcels.
path = Path(mkdtemp(), "parcels.nii.gz")
for file in parcellation.save(path, tables=["fsleyes", "freesurfer", "itksnap", "workbench"]):
    print(file.name)

# %%
# Other programs need nothing of nirena to read it, and get the same signals.
signals = NiftiLabelsMasker(path, standardize=None).fit_transform(run)
print(f"Largest difference: {abs(signals - parcellation.transform(run)).max():.4f}")
plot_roi(path, title="Simulated, drawn by nilearn")
