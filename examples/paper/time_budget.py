"""Accuracy against time, reduction included, as an l2 logistic regression converges."""

import time
from pathlib import Path

import matplotlib.pyplot as plt
import nibabel
import numpy as np
import pandas as pd
from common import METHODS, finish, fit, lines, masked, parser_for
from nilearn.image import math_img
from sklearn.linear_model import LogisticRegression, RidgeClassifierCV
from sklearn.model_selection import GroupShuffleSplit

from nirena.datasets import fetch_hcp_contrasts, fetch_oasis, make_smooth_volumes

parser = parser_for(__doc__, "oasis", "hcp")
parser.add_argument("--contrasts", type=Path, metavar="FOLDER", help="the contrast case's maps")
args = parser.parse_args()
methods = list(METHODS)
if args.contrasts:
    paths = sorted(map(str, args.contrasts.glob("sub-*_map-*.nii.gz")))[
        : 17 * (args.n_subjects or 120)
    ]
    groups, y = np.divmod(np.arange(len(paths)), 17)
    mask = math_img("(i != 0).astype('u1')", i=paths[0])
    inside = np.asarray(mask.dataobj) > 0
    X = np.array([nibabel.load(path).get_fdata(dtype=np.float32)[inside] for path in paths])
    title = "Simulated: the contrast case"
    methods = ["RefinedReNA", "ReNA", "downsampling", "random projection"]  # the quick ones
elif args.oasis:
    oasis = fetch_oasis(args.n_subjects, data_dir=args.oasis)
    title, (X, mask), y, groups = (
        "OASIS, sex",
        masked(oasis.gray_matter_maps),
        oasis.sex,
        oasis.subjects,
    )
elif args.hcp:
    hcp = fetch_hcp_contrasts(args.n_subjects, data_dir=args.hcp)
    title, (X, mask), y, groups = "HCP, conditions", masked(hcp.maps), hcp.contrasts, hcp.subjects
else:
    mask, groups = (
        np.ones((8 if args.quick else args.side or 20,) * 3, bool),
        np.arange(60 if args.quick else 1200),
    )
    _, X = make_smooth_volumes(len(groups), mask.shape, snr=-10, random_state=0)
    title, y = "Simulated: six classes in heavy noise", groups % 6
    X += 0.25 * make_smooth_volumes(6, mask.shape, random_state=1)[0][y]
train, test = next(GroupShuffleSplit(1, test_size=0.5, random_state=0).split(X, y, groups))
y, X, rows = np.asarray(y), X - X[train].mean(axis=0), []

for name in ["raw", *methods]:
    features, seconds = X, 0.0
    if name != "raw":
        reduction, seconds = fit(name, mask, 0.1 if name == "Nyström" else 0.05, X[train])
        start = time.perf_counter()
        features = reduction.transform(X)
        seconds += time.perf_counter() - start
    seen, unseen = features[train], features[test]
    for iterations in 1, 3, 10, 100:
        start = time.perf_counter()
        model = LogisticRegression(max_iter=iterations).fit(seen, y[train])
        rows.append(
            (name, iterations, seconds + time.perf_counter() - start, model.score(unseen, y[test]))
        )
    if args.contrasts:  # whose few maps a logistic regression separates by their shared noise
        start = time.perf_counter()
        energy = np.einsum("ij,ij->", seen, seen, dtype=float) / len(seen)
        ridge = RidgeClassifierCV(energy * np.array([0.001, 0.01, 0.1])).fit(seen, y[train])
        seconds += time.perf_counter() - start
        print(f"{name}, ridge: {seconds:.3g} s, accuracy {ridge.score(unseen, y[test]):.3f}")

table = pd.DataFrame(rows, columns=["method", "iterations", "seconds", "accuracy"])
figure, axes = plt.subplots(figsize=(8, 4.5), layout="constrained")
lines(axes, table, "seconds", "accuracy", xscale="log", title=title)
finish("time_budget", figure, table, args)
