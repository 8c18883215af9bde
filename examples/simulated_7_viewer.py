"""
Point at a parcel
=================

A live page for parcels of a simulated run. Click on the brain or on the matrix.
"""

import numpy as np
from nilearn.datasets import load_mni152_brain_mask
from nilearn.masking import unmask

from nirena import learn_atlas
from nirena.datasets import make_smooth_volumes
from nirena.plotting import plot_values, view_parcels

mask = load_mni152_brain_mask(4)
run = unmask(make_smooth_volumes(80, mask_img=mask, fwhm=10, random_state=0)[1], mask)
atlas = learn_atlas(run, 150, mask=mask, verbose=0)
connectome = np.corrcoef(atlas.transform(run).T)
view_parcels(atlas, connectome=connectome)

# %%
# For a paper, the first parcel's connections as a still figure.
figure = plot_values(atlas, connectome[0], threshold=0.2, title="Simulated")
