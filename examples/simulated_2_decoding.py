"""
Feed nilearn's Decoder
======================

Decode a simulated effect from parcels three ways: inside nilearn's ``Decoder``, with our own
decoder, and in a scikit-learn pipeline. Each learns its parcels from the training maps alone.
"""

import numpy as np
from nilearn.datasets import load_mni152_brain_mask
from nilearn.image import iter_img
from nilearn.masking import unmask
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.svm import LinearSVC

from nirena import Parcellation
from nirena.datasets import make_smooth_volumes
from nirena.decoding import ParcelDecoder, make_decoder
from nirena.plotting import plot_pattern

mask = load_mni152_brain_mask(5)
_, X = make_smooth_volumes(120, mask_img=mask, fwhm=3, random_state=0)
y = np.array(["rest", "move"] * 60)
spot = np.linalg.norm(np.argwhere(mask.get_fdata()) - [12, 22, 25], axis=1) < 3.5
X[np.ix_(y == "move", spot)] += 1.5
maps = list(iter_img(unmask(X, mask)))

# %%
# ``make_decoder`` gives nilearn's own ``Decoder``, with a classifier that works on parcels.
nilearns = make_decoder(mask, cv=5).fit(maps, y)
print(f"nilearn's Decoder on parcels: AUC {np.mean(nilearns.cv_scores_['move']):.2f}")

# %%
# ``ParcelDecoder`` has the same attributes, and is faster.
ours = ParcelDecoder(mask=mask, cv=5).fit(maps, y)
print(f"ParcelDecoder: AUC {np.mean(ours.cv_scores_['move']):.2f}")
plot_pattern(ours, "move", title="Simulated")

# %%
# For a paper, add a permutation test, and take the pictures and Methods from the report.
test = ours.permutation_test(maps, y, n_permutations=99)
print(f"Shuffled targets did as well in {np.sum(test.null_scores >= test.score)} of 99 tries")
ours.generate_report()

# %%
# A ``Parcellation`` is also a step for any pipeline.
pipeline = make_pipeline(Parcellation(mask=mask), LinearSVC())
print(f"Pipeline: AUC {cross_val_score(pipeline, maps, y, scoring='roc_auc').mean():.2f}")
