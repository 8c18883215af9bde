"""ICA after each reduction: agreement with ICA of all features, and between two halves.

As in the paper, the reduced data are unmixed. Maps are expanded, or for projections, which have no
inverse, regressed from their time courses. A mesh has no grid for SLIC or downsampling.
"""

import time
from collections.abc import Iterator
from typing import Any

import matplotlib.pyplot as plt
import nibabel
import numpy as np
import pandas as pd
from common import COLORS, METHODS, arguments, finish, fit
from nilearn.maskers import NiftiMasker, SurfaceMasker
from nilearn.surface import SurfaceImage
from scipy.stats import zscore
from sklearn.decomposition import FastICA

from nirena.datasets import fetch_hcp_rest, make_smooth_volumes
from nirena.metrics import match_components

args = arguments(__doc__, "hcp")
n_components = 3 if args.quick else 40 if args.hcp else 20


def sessions() -> Iterator[tuple[str, Any, list[Any]]]:
    if args.hcp:
        hcp = fetch_hcp_rest(args.n_subjects, runs=["REST1_LR", "REST2_LR"], data_dir=args.hcp)
        for _, runs in pd.DataFrame({"func": hcp.func, "mask": hcp.masks}).groupby(hcp.subjects):
            if len(runs) == 2:
                masker = NiftiMasker(runs["mask"].iloc[0], standardize=None).fit(
                    runs["func"].iloc[0]
                )
                yield "HCP rest", masker.mask_img_, [masker.transform(f) for f in runs["func"]]
        return
    mask, rng = np.ones((8 if args.quick else args.side or 20,) * 3, bool), np.random.default_rng(0)
    sources = np.maximum(
        make_smooth_volumes(n_components, mask.shape, fwhm=5, random_state=0)[0] - 1, 0
    )
    n = 60 if args.quick else 600
    X = rng.standard_normal((n, n_components)) @ sources + 4 * rng.standard_normal((n, mask.size))
    yield "simulated", mask, np.split(X, 2)
    if (folder := args.data / "rest_surface").is_dir() and not args.quick:
        X = nibabel.load(folder / "rest.lh.mgz").get_fdata()[:, 0, 0]
        cortex = SurfaceImage({"left": folder / "fsa5.pial.lh.gii"}, {"left": X.std(axis=1) > 0})
        yield "rest_surface", SurfaceMasker(cortex).fit(), np.split(X[X.std(axis=1) > 0].T, 2)


def unmix(name: str, mask: Any, X: Any) -> tuple[Any, float]:
    reduction, seconds = (
        (None, 0) if name == "raw" else fit(name, mask, 0.1 if name == "Nyström" else 0.05, X)
    )
    start, ica = time.perf_counter(), FastICA(n_components, random_state=0)
    if grouping := hasattr(reduction, "labels_"):
        reduction.set_params(scaling=False)
    maps = ica.fit_transform((X if reduction is None else reduction.transform(X)).T).T
    if reduction is not None:
        maps = reduction.inverse_transform(maps) if grouping else np.linalg.pinv(ica.mixing_) @ X
    return maps, seconds + time.perf_counter() - start


rows = []
for data, mask, halves in sessions():
    halves, found = [np.nan_to_num(zscore(half)).astype(np.float32) for half in halves], {}
    for name in ["raw", *METHODS]:
        if data != "rest_surface" or name not in ("SLIC", "downsampling"):
            (first, seconds), (second, _) = (unmix(name, mask, half) for half in halves)
            found[name] = first
            matches = [
                match_components(first, other).correlations.mean()
                for other in (found["raw"], second)
            ]
            rows.append((data, name, *matches, seconds))

measures = ["match to raw", "match between halves", "seconds"]
table = pd.DataFrame(rows, columns=["data", "method", *measures])
table = table.groupby(["data", "method"], sort=False, as_index=False).mean()
n_rows = table["data"].nunique()
figure, grid = plt.subplots(
    n_rows, 3, figsize=(11, 3.2 * n_rows), sharey="row", squeeze=False, layout="constrained"
)
for panels, (data, part) in zip(grid, table.groupby("data", sort=False), strict=True):
    for axes, measure in zip(panels, measures, strict=True):
        axes.barh(part["method"], part[measure], color=[COLORS[name] for name in part["method"]])
        axes.set(title=f"{data}: {measure}")
    panels[0].invert_yaxis()
finish("ica_agreement", figure, table, args)
