"""The linear models that can be asked for by name, each with a grid in the units of the data."""

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.linear_model import LogisticRegression, Ridge, RidgeClassifier
from sklearn.svm import SVR, LinearSVC, l1_min_c

from ..._arguments.settings import Params
from ..._kernels.compiling import Array

CLASSIFIERS = (
    "svc",
    "svc_l2",
    "svc_l1",
    "logistic",
    "logistic_l2",
    "logistic_l1",
    "ridge",
    "ridge_classifier",
)
REGRESSORS = "ridge", "ridge_regressor", "svr"


def named_model(
    name: str, X: Array, targets: Array, is_centred: bool
) -> tuple[BaseEstimator, Params]:
    """The model and its grid, for X (samples, parcels) and targets (samples, models).

    Of equal scores, the earlier value in a grid wins. ``is_centred`` says that each run in X was
    centred by itself.
    """
    energy = float(np.mean(np.einsum("ij,ij->i", X, X))) or 1.0  # a sample's mean squared norm
    if name.startswith("ridge"):
        model = RidgeClassifier() if targets.dtype == bool else Ridge()
        return model, {"alpha": energy * np.array([0.1, 0.01, 1, 0.001, 10])}

    if name == "svr":
        deviation = float(targets.std()) or 1.0
        model = SVR(kernel="linear", epsilon=0.1 * deviation)
        return model, {"C": deviation / energy * np.array([10, 1, 100])}

    # liblinear penalises the intercept like one more feature, so that feature is made large.
    # Runs that were each centred have no offset to learn, and there a free one adds noise.
    intercept_scaling = energy**0.5 * (0.05 if is_centred else 1)
    model = _liblinear_classifier(name, intercept_scaling)
    is_svc = name.startswith("svc")
    if name.endswith("l1"):
        loss = "squared_hinge" if is_svc else "log"
        least_C = max(l1_min_c(X, y, loss=loss, fit_intercept=False) for y in targets.T)
        return model.set_params(tol=1e-3), {"C": least_C * np.array([100, 10, 1000])}

    relative_Cs = [10, 100, 1] if is_svc else [100, 1000, 10]
    return model, {"C": np.array(relative_Cs) / energy}


def _liblinear_classifier(name: str, intercept_scaling: float) -> BaseEstimator:
    options = {"intercept_scaling": intercept_scaling, "random_state": 0, "max_iter": 5000}
    if name.startswith("svc"):
        return LinearSVC(penalty="l1" if name == "svc_l1" else "l2", **options)

    model = LogisticRegression(solver="liblinear", **options)
    if name != "logistic_l1":
        return model
    if model.get_params().get("penalty") == "l2":
        return model.set_params(penalty="l1")
    return model.set_params(l1_ratio=1)  # scikit-learn 1.8 replaced penalty with l1_ratio
