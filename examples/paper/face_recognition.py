"""Recognise faces from k features with l1 and l2 logistic regression, on random halves."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import METHODS, arguments, faces, finish, fit, lines
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, StratifiedShuffleSplit
from sklearn.multiclass import OneVsRestClassifier

args = arguments(__doc__, "yale")
title, X, y, mask = faces(args)
counts = [30] if args.quick else [30, 56, 120, 504]
splits = StratifiedShuffleSplit(1 if args.quick else 2, test_size=0.5, random_state=0).split(X, y)


def accuracy(penalty: str, train: np.ndarray, test: np.ndarray, features: np.ndarray) -> float:
    features = features - features[train].mean(axis=0)
    features /= np.linalg.norm(features[train], axis=1).mean()
    model = LogisticRegression(solver="liblinear", tol=1e-3, random_state=0)
    old = model.get_params().get("penalty") == "l2"  # before scikit-learn 1.8
    model.set_params(**{"penalty": penalty} if old else {"l1_ratio": int(penalty == "l1")})
    search = GridSearchCV(OneVsRestClassifier(model), {"estimator__C": [1e2, 1e4]}, cv=2)
    return search.fit(features[train], y[train]).score(features[test], y[test])


rows = []
for train, test in splits:
    raw = [accuracy(penalty, train, test, X) for penalty in ("l1", "l2")]
    for k in counts:
        for name in METHODS:
            reduced = fit(name, mask, k, X[train])[0].transform(X)
            rows.append(
                (name, k, *(accuracy(penalty, train, test, reduced) for penalty in ("l1", "l2")))
            )
        rows.append(("raw", k, *raw))

table = pd.DataFrame(rows, columns=["method", "k", "l1 accuracy", "l2 accuracy"])
table = table.groupby(["method", "k"], sort=False, as_index=False).mean()
figure, grid = plt.subplots(1, 2, figsize=(11, 4), sharey=True, layout="constrained")
for axes, measure in zip(grid, table.columns[2:], strict=True):
    lines(axes, table, "k", measure, xscale="log")
    axes.set_xticks(counts, map(str, counts))
    axes.minorticks_off()
figure.suptitle(title)
finish("face_recognition", figure, table, args)
