"""Decoding: every side has LinearSVC with C from 1, 10 and 100, the same splits and all cores."""

from functools import partial
from typing import Any

import nibabel
import numpy as np
from harness import Bench, as_image, faster, seconds, show
from matplotlib.image import imread
from nilearn import regions
from nilearn.datasets import load_mni152_gm_template
from nilearn.decoding import Decoder, FREMClassifier
from scipy import ndimage, stats
from sklearn.feature_selection import SelectPercentile
from sklearn.model_selection import GroupKFold, StratifiedKFold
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
    for name, target in ("FREMClassifier", "10x"), ("Decoder", "4x"):
        faster(
            f"ParcelDecoder against {name}, {n} x {X.shape[1]:,}",
            times["ParcelDecoder"],
            times[name],
            target,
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
    if bench.data.is_dir() and not bench.quick:
        _real(bench)


def _accuracy(what: str, hits: dict[str, Any]) -> None:
    figures = ", ".join(f"{name} {np.mean(right):.1%}" for name, right in hits.items())
    show(f"Held-out accuracy, {what}", figures, "within 1 point of all voxels")


def _real(bench: Bench) -> None:
    """All voxels is ParcelDecoder with one parcel for each: the same model in every other way."""
    faces = [imread(bench.data / f"faces/s{s}/{i}.pgm") for s in range(1, 41) for i in range(1, 11)]
    volumes = np.stack(faces, axis=-1)[:, :, None].astype(np.float32)
    y = np.repeat(np.arange(40), 10)
    _compare("faces", volumes, y, None, StratifiedKFold(2, shuffle=True, random_state=0), None)

    labels, runs = np.loadtxt(bench.data / "haxby/attributes_literal.txt", str).T
    volumes = nibabel.load(bench.data / "haxby/bold.nii.gz").get_fdata()
    for each in np.unique(runs):
        volumes[..., runs == each] = np.nan_to_num(stats.zscore(volumes[..., runs == each], axis=3))
    kept = labels != "rest"
    _compare(
        "haxby",
        volumes[..., kept],
        labels[kept],
        runs[kept],
        GroupKFold(6),
        [0.05, 0.1, 0.2, 0.4, 0.8],
    )


def _compare(what: str, volumes: Any, y: Any, groups: Any, outer: Any, n_parcels: Any) -> None:
    hits: dict[str, list[bool]] = {"ParcelDecoder": [], "all voxels": []}
    for train, test in outer.split(y, y, groups):
        seen, unseen = (
            nibabel.Nifti1Image(volumes[..., part], np.eye(4)) for part in (train, test)
        )
        for name, count in zip(hits, (n_parcels, 1.0), strict=True):
            decoder = ParcelDecoder(n_parcels=count, cv=5)
            decoder.fit(seen, y[train], None if groups is None else groups[train])
            hits[name].extend(decoder.predict(unseen) == y[test])
    _accuracy(what, hits)
