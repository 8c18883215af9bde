"""Decoding of real data. Each side gets the same splits of whole runs or subjects and all cores."""

from collections import defaultdict
from functools import partial

import nibabel
import numpy as np
import real
from harness import Bench, faster, in_turn, seconds, show, within
from nilearn.decoding import Decoder, FREMClassifier
from nilearn.maskers import NiftiMasker
from sklearn.model_selection import GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

from nirena.decoding import ParcelDecoder


def run(bench: Bench) -> None:
    if bench.data.is_dir():
        _haxby(bench)
        _pain(bench)


def _haxby(bench: Bench) -> None:
    """Trained on each half of the runs, with three splits within it, and tested on the other."""
    labels, runs = np.loadtxt(bench.data / "haxby/attributes_literal.txt", str).T
    bold, task = nibabel.load(bench.data / "haxby/bold.nii.gz"), labels != "rest"
    volumes = bold.get_fdata(dtype=np.float32)
    mask = nibabel.Nifti1Image((volumes.std(axis=3) > 0).astype("u1"), bold.affine)
    raw, y, runs = volumes[..., task], labels[task], runs[task].astype(int)

    def some(values: np.ndarray, rows: np.ndarray | slice) -> nibabel.Nifti1Image:
        return nibabel.Nifti1Image(values[..., rows], bold.affine)

    masker = NiftiMasker(mask, runs=runs, standardize="zscore_sample").fit()
    clean = masker.inverse_transform(masker.transform(some(raw, slice(None)))).get_fdata()
    for ours, theirs in ("svc", "svc"), ("ridge", "ridge_classifier"):
        hits, times = np.zeros(2), np.zeros(2)
        for train, test in GroupKFold(2).split(y, y, runs):
            a, b = (
                ParcelDecoder(ours, cv=GroupKFold(3)),
                Decoder(theirs, mask=mask, cv=GroupKFold(3), n_jobs=-1),
            )
            fit_a = partial(a.fit, some(raw, train), y[train], runs=runs[train])
            fit_b = partial(b.fit, some(clean, train), y[train], groups=runs[train])
            times += [seconds(fit_a), seconds(fit_b, warm_up=ours == "ridge")]  # its svc takes long
            found = a.predict(some(raw, test), runs=runs[test]), b.predict(some(clean, test))
            hits += np.sum(found == y[test], axis=1)
        show(f"Haxby, {ours}: accuracy", "ours {:.1%}, Decoder {:.1%}".format(*hits / len(y)))
        faster(f"Haxby, {ours}: against Decoder", *times / 2)
    counts = {"one": 200, "three": [100, 200, 400]}
    fits = {name: ParcelDecoder(n_parcels=k).fit for name, k in counts.items()}
    t = in_turn(
        {name: partial(f, some(raw, slice(None)), y, runs=runs) for name, f in fits.items()}, 3
    )
    within("Haxby, k of 100, 200 and 400 against 200 alone", t["three"], t["one"])


def _pain(bench: Bench) -> None:
    """Five repeats of four folds of five subjects, with five splits within the others.

    FREM takes minutes for each fold, so it has only the first repeat.
    """
    paths, mask = (
        np.array(sorted(map(str, bench.data.glob("pain/*.nii.gz")))),
        real.pain(bench.data).mask,
    )
    y, _, subjects = np.array([path.rpartition("/")[2].split("_") for path in paths]).T
    X, scores, times = (
        NiftiMasker(mask, standardize=None).fit_transform(list(paths)),
        defaultdict(list),
        defaultdict(list),
    )
    shared, rng = {"mask": mask, "cv": GroupKFold(5), "n_jobs": -1}, np.random.default_rng(0)
    decoders = {kind.__name__: kind(**shared) for kind in (ParcelDecoder, Decoder, FREMClassifier)}
    decoders["ParcelDecoder"].fit(list(paths), y, subjects)
    repeats = [rng.permutation(np.unique(subjects)) for _ in range(5)]
    for fold, held_out in enumerate(np.reshape(repeats, (20, 5))):
        train = ~(test := np.isin(subjects, held_out))
        if fold == 4:
            del decoders["FREMClassifier"]
        for name, decoder in decoders.items():
            fit = partial(decoder.fit, list(paths[train]), y[train], groups=subjects[train])
            times[name].append(seconds(fit, warm_up=False))
            scores[name].append(np.mean(decoder.predict(list(paths[test])) == y[test]))
        svm = make_pipeline(StandardScaler(), LinearSVC(random_state=0)).fit(X[train], y[train])
        scores["voxel SVM"].append(svm.score(X[test], y[test]))
    for name, found in scores.items():
        gaps = np.subtract(scores["ParcelDecoder"][: len(found)], found)
        figure = f"{np.mean(found):.3f} ± {np.std(found):.3f}; "
        figure += f"ours {gaps.mean():+.3f} ± {gaps.std():.3f}"
        show(f"Pain, {name}: accuracy", figure)
    for name in "Decoder", "FREMClassifier":
        faster(f"Pain, against {name}", np.median(times["ParcelDecoder"]), np.median(times[name]))
