"""The rotation that makes whitened maps independent, by FastICA or by Picard."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from sklearn.decomposition import FastICA
from sklearn.exceptions import ConvergenceWarning

from .._kernels.compiling import Array

_PICARD_STEPS = 1000
_PICARD_TOLERANCE = 1e-5  # of the gradient; maps no longer change visibly


class Solution(NamedTuple):
    """What one start has found."""

    unmixing: Array  # (components, components)
    converged: bool


class Solver(NamedTuple):
    """``rotate`` takes whitened (components, features) and a rotation to start from."""

    rotate: Callable[[Array, Array], Solution]
    words: str  # in a Methods paragraph
    warning: str  # if it does not converge


def solve(solver: str, mixed: Array, guess: Array) -> Solution:
    """The matrix that unmixes the centred rows of ``mixed``, sought from ``guess``."""
    covariance = (mixed @ mixed.T).astype(float) / mixed.shape[1]
    variances, vectors = np.linalg.eigh(covariance)
    if variances[0] <= 1e-10 * variances[-1]:
        raise ValueError(
            f"after cleaning, the data have fewer than n_components={len(mixed)} dimensions. "
            "Lower it, or add runs."
        )
    whitening = (vectors / np.sqrt(variances)).T
    whitened = (whitening.astype(mixed.dtype) @ mixed).astype(np.float32, copy=False)

    start = guess @ np.linalg.inv(whitening)
    start /= np.linalg.norm(start, axis=1, keepdims=True)
    rotation, converged = SOLVERS[solver].rotate(whitened, start)
    return Solution(rotation @ whitening, converged)


def _fast_ica(whitened: Array, start: Array) -> Solution:
    ica = FastICA(whiten=False, fun=_log_cosh_derivatives, w_init=start.astype(np.float32))
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        ica.fit(whitened.T)
    return Solution(ica.components_, converged=ica.n_iter_ < ica.max_iter)


def _log_cosh_derivatives(x: Array) -> tuple[Array, Array]:
    """The first and the mean second derivative of FastICA's default contrast. Overwrites x."""
    slopes = np.tanh(x, out=x)
    return slopes, 1 - np.vecdot(slopes, slopes) / x.shape[1]


def _picard(whitened: Array, start: Array) -> Solution:
    """Without ``extended`` it seeks only sparse maps, and never FastICA's flat, two-level ones."""
    from picard import picard

    left, _, right = np.linalg.svd(start)  # it must be a true rotation
    with warnings.catch_warnings(action="ignore"):
        _, rotation, _, n_steps = picard(
            whitened,
            fun=_LogCosh(),
            ortho=True,
            extended=False,
            whiten=False,
            centering=False,
            check_fun=False,
            w_init=left @ right,
            max_iter=_PICARD_STEPS,
            tol=_PICARD_TOLERANCE,
            return_n_iter=True,
        )
    return Solution(rotation, converged=n_steps < _PICARD_STEPS - 1)


class _LogCosh:
    """Picard's default density, with fewer passes over the maps."""

    def log_lik(self, values: Array) -> Array:
        heights = np.abs(values)
        tails = np.exp(-2 * heights)
        heights += np.log1p(tails, out=tails)
        return np.asarray(heights)

    def score_and_der(self, values: Array) -> tuple[Array, Array]:
        slopes = np.tanh(values)
        curvatures = np.square(slopes)
        return slopes, np.subtract(1, curvatures, out=curvatures)


SOLVERS = {
    "fastica": Solver(
        _fast_ica,
        "FastICA",
        "FastICA did not converge, as is common on real data. solver='picard' (--solver picard) "
        "mostly does, and gives more stable maps.",
    ),
    "picard": Solver(
        _picard,
        "Picard (Ablin et al., 2018)",
        "Picard did not converge. Lower n_components, and see each map's stability.",
    ),
}
