"""Recognise Yale B's faces from k features, with l1 and l2 logistic regression, one against rest.

Each split learns from half of each person's photographs. The penalty's strength is chosen by ten
folds inside that half: for each model, as in the paper, which takes hours for one split, or with
--tune-once for all models, on ReNA's 120 features of the first split.
"""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import METHODS, finish, fit, lines, parser_for
from joblib import Parallel, delayed
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, StratifiedShuffleSplit
from sklearn.multiclass import OneVsRestClassifier

from nirena.datasets import load_yale_faces

parser = parser_for(__doc__, "yale")
parser.add_argument("--splits", type=int, default=50)
parser.add_argument("--tune-once", action="store_true")
args = parser.parse_args()

yale = load_yale_faces(args.yale or args.data / "yale/CroppedYale.tar.xz")
X = (yale.data - yale.data.mean()) / yale.data.std()
y = yale.target
mask = np.ones(yale.images.shape[1:], bool)
counts = [30] if args.quick else [30, 56, 120, 504]
halving = StratifiedShuffleSplit(1 if args.quick else args.splits, test_size=0.5, random_state=0)
splits = list(halving.split(X, y))
strengths = {penalty: [1e2, 1e3, 1e4] for penalty in ("l1", "l2")}


def features_of(name: str, k: int, train: Any) -> Any:
    """Centred, and of mean norm 1, so that one strength suits all."""
    features = X if name == "raw" else fit(name, mask, k, X[train])[0].transform(X)
    features = features - features[train].mean(axis=0)
    return features / np.linalg.norm(features[train], axis=1).mean()


def classifier(penalty: str) -> Any:
    candidates = strengths[penalty]
    model = LogisticRegression(C=candidates[0], solver="liblinear", tol=1e-3, max_iter=20)
    is_old = model.get_params().get("penalty") == "l2"  # before scikit-learn 1.8
    model.set_params(**{"penalty": penalty} if is_old else {"l1_ratio": int(penalty == "l1")})
    models = OneVsRestClassifier(model.set_params(random_state=0))
    if len(candidates) == 1:
        return models
    return GridSearchCV(models, {"estimator__C": candidates}, cv=2 if args.quick else 10)


def tuned(penalty: str) -> list[float]:
    train, _ = splits[0]
    search = classifier(penalty).fit(features_of("ReNA", 120, train)[train], y[train])
    return list(search.best_params_.values())


def rows_of(name: str, train: Any, test: Any) -> list[tuple[Any, ...]]:
    rows = []
    for k in counts:
        if name != "raw" or not rows:
            features = features_of(name, k, train)
            models = (classifier(penalty).fit(features[train], y[train]) for penalty in strengths)
            accuracies = [model.score(features[test], y[test]) for model in models]
        rows.append((name, k, *accuracies))
    return rows


in_parallel = Parallel(1 if args.quick else -1)
if args.tune_once:
    strengths = dict(zip(strengths, in_parallel(map(delayed(tuned), strengths)), strict=True))
    print("C:", strengths)
parts = in_parallel(
    delayed(rows_of)(name, *split) for name in ["raw", *METHODS] for split in splits
)

measures = ["l1 accuracy", "l2 accuracy"]
table = pd.DataFrame([row for part in parts for row in part], columns=["method", "k", *measures])
table = table.groupby(["method", "k"], sort=False, as_index=False).mean()
figure, grid = plt.subplots(1, 2, figsize=(11, 4), sharey=True, layout="constrained")
for axes, measure in zip(grid, measures, strict=True):
    lines(axes, table, "k", measure, xscale="log")
    axes.set_xticks(counts, map(str, counts))
    axes.minorticks_off()
figure.suptitle(f"Extended Yale B, mean of {len(splits)} splits")
finish("face_recognition", figure, table, args)
