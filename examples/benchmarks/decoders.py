"""Simulated decoding: each side has LinearSVC, three values of C, the same splits and all cores."""

from functools import partial
from typing import Any

import nibabel
import numpy as np
from harness import Bench, as_image, faster, seconds, show
from nilearn import regions
from nilearn.datasets import load_mni152_gm_template
from nilearn.decoding import Decoder, FREMClassifier
from scipy import ndimage
from sklearn.feature_selection import SelectPercentile
from sklearn.model_selection import StratifiedKFold
from sklearn.svm import LinearSVC

from nirena.datasets import make_smooth_volumes
from nirena.decoding import ParcelDecoder, make_decoder

GRID = {"C": [1, 10, 100]}


class ScreenedSVC(LinearSVC):
    """FREM's screening of clusters, for the FREM whose weights are mapped back correctly."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Any:
        kept = SelectPercentile(percentile=self.percentile).fit(X, y).get_support()
        weights, self.coef_ = super().fit(X[:, kept], y).coef_, np.zeros((1, X.shape[1]))
        self.coef_[:, kept] = weights
        return self

    percentile = 33  # FREM's 20, rescaled by nilearn to a grey matter mask


def run(bench: Bench) -> None:
    template = load_mni152_gm_template(10 if bench.quick else 2)
    pieces = ndimage.label(template.get_fdata() > 0.46)[0]
    mask = nibabel.Nifti1Image(
        (pieces == np.bincount(pieces[pieces > 0]).argmax()).astype("u1"), template.affine
    )
    n, X = bench.volumes(403), bench.noisy("grey", mask, bench.volumes(403 + 1000))
    y, pattern = np.arange(len(X)) % 2, make_smooth_volumes(1, mask_img=mask, random_state=99)[0][0]
    X += np.outer(y, 0.2 * pattern * (np.abs(pattern) > 1.5)).astype(np.float32)
    train, test = as_image(X[:n], mask), as_image(X[n:], mask)
    splits = StratifiedKFold(2 if bench.quick else 10)
    shared = {"mask": mask, "cv": splits, "n_jobs": -1}
    decoders = {
        "ParcelDecoder": ParcelDecoder(param_grid=GRID, **shared),
        "FREMClassifier": FREMClassifier(param_grid=GRID, **shared),
        "Decoder": Decoder(param_grid=GRID, screening_percentile=100, **shared),
    }
    # The long peers warm up on two splits of forty maps.
    times = {}
    for name, decoder in decoders.items():
        decoder.set_params(cv=2).fit(train.slicer[..., :40], y[:40])
        times[name] = seconds(
            partial(decoder.set_params(cv=splits).fit, train, y[:n]), warm_up=False
        )
    for name in "FREMClassifier", "Decoder":
        faster(
            f"ParcelDecoder against {name}, {n} x {X.shape[1]:,}",
            times["ParcelDecoder"],
            times[name],
        )
    grid = {"estimator__C": GRID["C"]}
    corrected = make_decoder(
        mask, ScreenedSVC(), n_parcels=0.1, frem=True, cv=splits, param_grid=grid, n_jobs=-1
    )
    corrected.set_params(estimator__method=regions.ReNA())
    decoders["corrected FREM"] = corrected.fit(train, y[:n])
    plain = ParcelDecoder(supervision=0, param_grid=GRID, **shared)
    decoders["unsupervised ParcelDecoder"] = plain.fit(train, y[:n])
    _accuracy("simulated", {name: d.predict(test) == y[n:] for name, d in decoders.items()})


def _accuracy(what: str, hits: dict[str, Any]) -> None:
    figures = ", ".join(f"{name} {np.mean(right):.1%}" for name, right in hits.items())
    show(f"Held-out accuracy, {what}", figures)
