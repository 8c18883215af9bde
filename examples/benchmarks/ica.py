"""Spatial ICA of simulated blobs in white noise."""

from functools import partial
from typing import Any

import nibabel
import numpy as np
from harness import Bench, as_image, faster, in_process, show
from nilearn.decomposition import CanICA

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

    paths = [str(bench.file(f"blobs{seed}", partial(simulate, 300, seed))) for seed in range(1, 5)]
    shared = (
        f"n_components={n}, mask={str(bench.mask_file)!r}, smoothing_fwhm=None, detrend=True, "
        "threshold=None, n_init=3, random_state=0, n_jobs=-1"
    )
    contenders = {
        "FastICA": ("nirena", "ParcelICA", ""),
        "Picard": ("nirena", "ParcelICA", ", solver='picard'"),
        "CanICA": ("nilearn", "CanICA", ""),
    }
    saved = bench.work / "maps.npy"
    times = {}
    for label, (module, name, more) in contenders.items():
        call = f"numpy.save({str(saved)!r}, {name}({shared}{more}).fit({paths!r}).components_)"
        setup = f"import numpy; from {module}.decomposition import {name}"
        if module == "nirena":
            in_process(setup, call, calls=1)  # which compiles, if need be
        (times[label],), peak = in_process(setup, call, calls=1)
        figures = f"{times[label]:.3g} s; {peak / 1e9:.2f} GB; {recovery(np.load(saved))}"
        show(f"Four files, {label}: time; memory; sources recovered", figures)
    for label in "FastICA", "Picard":
        faster(f"{label} against CanICA", times[label], times["CanICA"])
    _global_signal()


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
