"""ICA after each reduction: agreement with ICA of all features, and between two runs.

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
n_components = 3 if args.quick else 40
REAL = "six people"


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
    folder = args.data / "rest_group"
    if args.quick or not folder.is_dir():
        return
    sides = {"left": "lh", "right": "rh"}
    mesh = {side: folder / f"{name}.pial.fsaverage4.surf.gii" for side, name in sides.items()}
    for subject in range(1, 7):
        runs = [
            np.vstack([_vertices(folder / f"sub-00{subject}_run-{run}_{h}h.mgz") for h in "lr"])
            for run in (1, 2)
        ]
        varies = np.all([run.std(axis=1) > 1e-6 for run in runs], axis=0)
        cortex = SurfaceImage(mesh, dict(zip(sides, np.split(varies, 2), strict=True)))
        yield REAL, SurfaceMasker(cortex).fit(), [run[varies].T for run in runs]


def _vertices(path: Any) -> Any:
    return nibabel.load(path).get_fdata()[:, 0, 0]


def unmix(name: str, mask: Any, X: Any) -> tuple[Any, float]:
    reduction, seconds = (
        (None, 0) if name == "raw" else fit(name, mask, 0.1 if name == "Nyström" else 0.05, X)
    )
    start = time.perf_counter()
    n_columns = X.shape[1] if reduction is None else reduction.n_clusters_
    ica = FastICA(min(n_components, n_columns - 1), random_state=0)  # Nyström may keep fewer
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
        if data != REAL or name not in ("SLIC", "downsampling"):
            (first, seconds), (second, _) = (unmix(name, mask, half) for half in halves)
            found[name] = first
            matches = [
                match_components(first, other).correlations.mean()
                for other in (found["raw"], second)
            ]
            rows.append((data, name, *matches, seconds))

measures = ["match to raw", "match between runs", "seconds"]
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
