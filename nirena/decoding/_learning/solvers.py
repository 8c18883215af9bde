"""Exact solvers for the two commonest models, which share their work among classes and penalties.

They reach the optimum that scikit-learn's ``LinearSVC`` and ``Ridge`` approach. X is
(samples, parcels), and the targets are (samples, models).
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import cho_solve

from ..._kernels.compiling import Array, kernel
from ..._kernels.simd import row
from .._linear import Weights

_MOST_NEWTON_STEPS = 200
_MOST_GRAM_SAMPLES = 2000  # with more, the samples' Gram matrix is kept only for wide data
_TALL_RATIO = 1.3  # of samples to features, from which a system is solved in the features

# These two shape the first guess, and so they bear on the speed alone.
_MOST_SWEEPS = 300
_TOLERANCE = 3e-3


def solve_ridges(X: Array, targets: Array, alphas: Sequence[float]) -> Iterator[Weights]:
    """The weights of ridge regressions for each alpha, from one product of X with itself."""
    y = _signs(targets) if targets.dtype == bool else targets
    X_means = X.mean(axis=0)
    y_means = y.mean(axis=0)
    X = X - X_means
    y = y - y_means

    is_wide = X.shape[1] > len(X)
    gram = X @ X.T if is_wide else X.T @ X
    right_side = y if is_wide else X.T @ y
    for alpha in alphas:
        solution = _solve_with_ridge(gram.copy(), alpha, right_side)
        coef = solution.T @ X if is_wide else solution.T
        yield coef, y_means - coef @ X_means


def solve_svms(
    X: Array, targets: Array, Cs: Sequence[float], intercept_scaling: float
) -> list[Weights]:
    """The weights of support vector machines with a squared hinge loss, for each C.

    The intercept is learned as the weight of a constant feature, of value ``intercept_scaling``.
    """
    problem = _SquaredHinge(np.c_[X, np.full(len(X), intercept_scaling)])
    rising_Cs = sorted(set(Cs))
    signs = np.ascontiguousarray(_signs(targets.T))
    paths = np.array([list(problem.path(y, rising_Cs)) for y in signs])  # (models, Cs, parcels + 1)

    fits = []
    for C in Cs:
        weights = paths[:, rising_Cs.index(C)]
        fits.append((weights[:, :-1], intercept_scaling * weights[:, -1]))
    return fits


def _signs(is_in_class: Array) -> Array:
    """1 for the class, and -1 for the rest."""
    return 2.0 * is_in_class - 1


def _solve_with_ridge(gram: Array, ridge: float, right_side: Array) -> Array:
    """The x for which (gram + ridge I) x = right_side. The ridge is added to ``gram`` in place."""
    gram.flat[:: len(gram) + 1] += ridge
    try:
        # numpy's Cholesky lets other threads run, and scipy's does not.
        upper = np.linalg.cholesky(gram).T
        return np.asarray(cho_solve((upper, False), right_side, check_finite=False))
    except np.linalg.LinAlgError:  # the ridge is lost in rounding
        return np.linalg.lstsq(gram, right_side)[0]


class _SquaredHinge:
    """Minimises |w|² / 2 + C Σ max(0, 1 - y z·w)² by Newton's method.

    z is a row of Z, y is its sign, and y z·w is its margin. A step is dear, but one is enough if
    it starts from the right set of samples inside the margin, so that set is guessed first.
    """

    def __init__(self, Z: Array) -> None:
        self.Z = Z
        self.gram: Array | None = None
        if len(Z) <= max(_MOST_GRAM_SAMPLES, Z.shape[1]):
            gram = Z @ Z.T
            self.gram = gram
            self._gram_scale = gram.diagonal().mean()
            self._rough_gram = (gram / self._gram_scale).astype(np.float32)

    def path(self, y: Array, rising_Cs: Sequence[float]) -> Iterator[Array]:
        """The optimal w for each C. Each starts from the one before it."""
        is_inside = np.ones(len(y), bool)
        duals = np.zeros(len(y))
        outputs = np.zeros(len(y), np.float32)
        for C in rising_Cs:
            if self.gram is not None:
                _descend(self._rough_gram, y, 0.5 / C / self._gram_scale, duals, outputs)
                is_inside = duals > 0
            w = self._newton(y, C, is_inside)
            yield w
            is_inside = y * (self.Z @ w) < 1

    def _least_squares(self, rows: Array, y: Array, C: float) -> Array:
        """The optimal w if exactly these rows were inside the margin."""
        Z = self.Z[rows]
        ridge = 0.5 / C
        if len(rows) >= _TALL_RATIO * Z.shape[1]:
            return _solve_with_ridge(Z.T @ Z, ridge, Z.T @ y[rows])

        gram = Z @ Z.T if self.gram is None else self.gram[rows].take(rows, axis=1)
        return np.asarray(Z.T @ _solve_with_ridge(gram, ridge, y[rows]))

    def _newton(self, y: Array, C: float, is_inside: Array) -> Array:
        """The optimal w, from a guess at which samples are inside the margin."""
        w = np.zeros(self.Z.shape[1])
        margins = np.zeros(len(y))
        cost = np.inf
        for _ in range(_MOST_NEWTON_STEPS):
            new_w = self._least_squares(np.flatnonzero(is_inside), y, C)
            new_margins = y * (self.Z @ new_w)
            if np.array_equal(new_margins < 1, is_inside):
                return new_w

            # A full step may overshoot, so it is halved until it does no harm.
            new_cost = _hinge_cost(new_w, new_margins, C)
            while new_cost > cost and np.abs(new_margins - margins).max() > 1e-12:
                new_w = (w + new_w) / 2
                new_margins = (margins + new_margins) / 2
                new_cost = _hinge_cost(new_w, new_margins, C)
            if new_cost >= cost:
                break

            w = new_w
            margins = new_margins
            cost = new_cost
            is_inside = margins < 1
        return w


def _hinge_cost(w: Array, margins: Array, C: float) -> float:
    return float(w @ w / 2 + C * np.square(np.maximum(1 - margins, 0)).sum())


@kernel
def _descend(gram: Array, y: Array, ridge: float, duals: Array, outputs: Array) -> None:
    """Coordinate descent on the dual problem, which changes ``duals`` and ``outputs`` in place.

    ``outputs`` stays equal to ``gram @ (y * duals)``. A sample is inside the margin if its dual
    is not 0.
    """
    n_samples = len(y)
    order = np.arange(n_samples)
    random_state = 1
    for _ in range(_MOST_SWEEPS):
        is_settled = True
        for position in range(n_samples):
            # In one fixed order it would crawl, so each sweep is shuffled by a linear congruence.
            random_state = (random_state * 1103515245 + 12345) % 2**31
            drawn = position + ((random_state * (n_samples - position)) >> 31)
            order[position], order[drawn] = order[drawn], order[position]

            i = order[position]
            slope = y[i] * outputs[i] - 1 + ridge * duals[i]
            if abs(slope) > _TOLERANCE and (duals[i] > 0 or slope < 0):
                is_settled = False
                step = max(-duals[i], -slope / (gram[i, i] + ridge))
                duals[i] += step

                products = row(gram, i)
                change = np.float32(step * y[i])
                for j in range(n_samples):
                    outputs[j] += change * products[j]
        if is_settled:
            return
