"""
Find networks with ICA
======================

Recover six simulated networks from two runs.
"""

import numpy as np
from nilearn.datasets import load_mni152_brain_mask
from nilearn.masking import unmask

from nirena.datasets import make_smooth_volumes
from nirena.decomposition import ParcelICA
from nirena.metrics import match_components
from nirena.plotting import plot_components

mask = load_mni152_brain_mask(5)
rng = np.random.default_rng(0)
networks = np.maximum(make_smooth_volumes(6, mask_img=mask, fwhm=5, random_state=0)[0] - 1.3, 0)
runs = [
    unmask(
        rng.standard_normal((150, 6)) @ networks + rng.standard_normal((150, networks.shape[1])),
        mask,
    )
    for _ in range(2)
]

ica = ParcelICA(6, mask=mask, solver="picard", random_state=0).fit(runs)
match = match_components(ica.components_, networks).correlations.mean()
print(f"Match to the true networks: {match:.2f}; time courses {ica.transform(runs)[0].shape}")
plot_components(ica, title="Simulated")
