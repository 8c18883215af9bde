"""
Parcellate a run
================

Learn 200 parcels from a simulated run, and take their signals. With your own data, pass a
file name in place of ``run``.
"""

from nilearn.datasets import load_mni152_brain_mask, load_mni152_template
from nilearn.masking import unmask

from nirena import Parcellation
from nirena.datasets import make_smooth_volumes
from nirena.plotting import plot_approximation, plot_parcels

mask = load_mni152_brain_mask(4)
_, X = make_smooth_volumes(100, mask_img=mask, random_state=0)
run = unmask(X, mask)

# %%
# ``compactness=1`` gives smooth borders. Each parcel is in one piece.
parcellation = Parcellation(200, mask=mask, compactness=1)
signals = parcellation.fit_transform(run)
print(f"{signals.shape[0]} volumes of {signals.shape[1]} parcels")
plot_parcels(parcellation, bg_img=load_mni152_template(2), title="Simulated")

# %%
# Parcel means keep the large shapes of a volume, and lose much of its noise.
plot_approximation(parcellation, run)
