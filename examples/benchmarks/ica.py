"""Spatial ICA of simulated blobs in white noise, and of a real hemisphere."""

from functools import partial
from typing import Any

import nibabel
import numpy as np
from harness import Bench, as_image, faster, in_process, seconds, show, within
from nilearn.decomposition import CanICA
from scipy import stats
from sklearn.decomposition import FastICA

from nirena.decomposition import ParcelICA
from nirena.metrics import match_components


def run(bench: Bench) -> None:
    mask, n = bench.boxed, 4 if bench.quick else 40
    points = nibabel.affines.apply_affine(mask.affine, np.argwhere(mask.dataobj))
    centres = np.random.default_rng(0).choice(points, (n, 2), replace=False)
    sources = np.array(
        [sum(np.exp(-((points - c) ** 2).sum(1) / 200) for c in pair) for pair in centres], "f4"
    )

    def simulate(count: int, seed: int) -> Any:
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((bench.volumes(count), len(points)), np.float32)
        return X + rng.standard_normal((len(X), n), np.float32) @ sources

    def recovery(maps: Any) -> str:
        return f"{match_components(maps, sources).correlations.mean():.3f}"

    X = simulate(1200, 0)
    image, ours = as_image(X, mask), ParcelICA(n, mask=mask, random_state=0)
    X, full = stats.zscore(X).T, FastICA(n, random_state=0)
    faster(
        "ParcelICA against FastICA on all voxels",
        seconds(partial(ours.fit, image)),
        seconds(partial(full.fit, X)),
    )
    show(
        "Sources recovered",
        f"ParcelICA {recovery(ours.components_)}, FastICA {recovery(full.transform(X).T)}",
    )
    del X, image

    paths = [str(bench.file(f"blobs{seed}", partial(simulate, 300, seed))) for seed in range(1, 5)]
    shared = (
        f"n_components={n}, mask={str(bench.mask_file)!r}, smoothing_fwhm=None, detrend=True, "
        "threshold=None, n_init=3, random_state=0, n_jobs=-1"
    )
    results = {}
    for module, name in ("nirena", "ParcelICA"), ("nilearn", "CanICA"):
        saved = bench.work / "maps.npy"
        call = f"numpy.save({str(saved)!r}, {name}({shared}).fit({paths!r}).components_)"
        times, peak = in_process(f"import numpy; from {module}.decomposition import {name}", call)
        results[name] = times[-1], peak / 1e6, recovery(np.load(saved))
    ours_, peer = results.values()
    faster("Four files against CanICA", ours_[0], peer[0])
    within("Its peak memory", ours_[1], peer[1], "MB")
    show("Sources recovered", f"ParcelICA {ours_[2]}, CanICA {peer[2]}")
    _global_signal()
    if bench.data.is_dir() and not bench.quick:
        _real(bench)


def _global_signal() -> None:
    """Four blobs in white noise, under a signal that all voxels share."""
    shape, settings = (20, 20, 14), {"threshold": "auto", "smoothing_fwhm": 6, "detrend": True}
    mask, cells = (
        nibabel.Nifti1Image(np.ones(shape, "u1"), np.diag([3, 3, 3, 1])),
        np.argwhere(np.ones(shape)),
    )
    centres = np.array([[5, 5, 5], [14, 5, 8], [5, 14, 8], [14, 14, 5]])
    sources, matches = np.exp(-((cells - centres[:, None]) ** 2).sum(axis=2) / 9), {}
    for seed in range(5):
        rng = np.random.default_rng(seed)
        X = 3 * rng.standard_normal((150, 4)) @ sources + rng.standard_normal((150, len(cells)))
        image = as_image(100 + X + rng.standard_normal((150, 1)), mask)
        for kind in ParcelICA, CanICA:
            maps = (
                kind(n_components=4, mask=mask, random_state=0, **settings).fit(image).components_
            )
            matches.setdefault(kind.__name__, []).append(match_components(maps, sources)[0].mean())
    show(
        "Thresholded, under a global signal",
        ", ".join(f"{k} {np.mean(m):.3f}" for k, m in matches.items()),
    )


def _real(bench: Bench) -> None:
    path, mesh = (
        bench.data / "rest_surface" / name for name in ("rest.lh.mgz", "fsa5.pial.lh.gii")
    )
    X = nibabel.load(path).get_fdata()[:, 0, 0]
    X = stats.zscore(X[X.std(axis=1) > 0], axis=1)
    full = [FastICA(20, random_state=seed).fit_transform(X).T for seed in range(5)]
    found = {
        unmix: [
            ParcelICA(20, mesh=mesh, unmix=unmix, random_state=s).fit(path).components_
            for s in range(5)
        ]
        for unmix in ("voxels", "parcels")
    }
    for name, fits in (found | {"full ICA, another seed": full}).items():
        matches = [
            match_components(a, b).correlations.mean() for a in fits for b in full if a is not b
        ]
        figure = f"{np.mean(matches):.2f} ({min(matches):.2f} to {max(matches):.2f})"
        show(f"Match to full ICA on rest_surface: {name}", figure)
