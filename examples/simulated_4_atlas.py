"""
Learn an atlas
==============

Learn mirrored parcels and their networks from four simulated people, and test them on people
that they were not learned from.
"""

import numpy as np
from nibabel.affines import apply_affine
from nilearn.datasets import load_mni152_brain_mask, load_mni152_template
from nilearn.masking import unmask
from scipy.spatial import KDTree

from nirena import learn_atlas
from nirena.plotting import plot_connectome_matrix, plot_parcels

mask = load_mni152_brain_mask(5)
points = apply_affine(mask.affine, np.argwhere(mask.get_fdata()))
points[:, 0] = abs(points[:, 0])
rng = np.random.default_rng(0)
regions = KDTree(rng.choice(points, 30)).query(points)[1]


def simulate_run():
    """Thirty regions on each side, in four networks."""
    signals = rng.standard_normal((80, 4))[:, np.arange(30) % 4] + rng.standard_normal((80, 30))
    return unmask(100 + signals[:, regions] + 3 * rng.standard_normal((80, len(points))), mask)


# %%
# The parcels fill the grey matter, and are named and coloured by their network.
runs = [simulate_run() for _ in range(4)]
atlas = learn_atlas(runs, 60, networks=4, hemispheres="mirrored")
print(atlas.lut_[["index", "name", "network", "partner"]].head())
plot_parcels(atlas, bg_img=load_mni152_template(2), title="Simulated")

# %%
# Their connectome is drawn in the order of the networks.
matrix = np.mean([np.corrcoef(signals.T) for signals in atlas.transform(runs)], axis=0)
plot_connectome_matrix(matrix, atlas, title="Simulated")

# %%
# They should beat round parcels, which ignore the data. ``against`` would add other atlases.
print(atlas.validate(runs)[["homogeneity", "dcbc", "agreement"]].round(3))
