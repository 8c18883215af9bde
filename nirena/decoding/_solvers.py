"""Exact solvers for the two commonest models, which share their work among classes and settings.

They reach the optimum that scikit-learn's ``LinearSVC`` and ``Ridge`` approach.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import cho_solve

from .._core.kernels import Array, kernel
from .._core.simd import row

_MOST_STEPS = 200
_MOST_SWEEPS, _TOLERANCE = 300, 3e-3  # of the guess, and so they bear on the speed alone


def ridges(X: Array, targets: Array, alphas: Sequence[float]) -> Iterator[tuple[Array, Array]]:
    """Weights and intercepts for each alpha, from one product of X with itself."""
    y = 2.0 * targets - 1 if targets.dtype == bool else targets
    means, levels = X.mean(axis=0), y.mean(axis=0)
    X, y, wide = X - means, y - levels, X.shape[1] > len(X)
    gram, right = (X @ X.T, y) if wide else (X.T @ X, X.T @ y)
    for alpha in alphas:
        solution = _solve(gram.copy(), alpha, right)
        coef = solution.T @ X if wide else solution.T
        yield coef, levels - coef @ means


def machines(
    X: Array, targets: Array, Cs: Sequence[float], bias: float
) -> list[tuple[Array, Array]]:
    """Weights and intercepts of squared-hinge machines for each C. ``bias`` is a constant feature.

    Each C starts from the one below it.
    """
    problem, rising = _Margins(np.c_[X, np.full(len(X), bias)]), sorted(set(Cs))
    signs = np.ascontiguousarray(2.0 * targets.T - 1)
    weights = np.array([list(problem.path(y, rising)) for y in signs])
    return [(weights[:, i, :-1], bias * weights[:, i, -1]) for i in map(rising.index, Cs)]


def _solve(gram: Array, ridge: float, right: Array) -> Array:
    """Spoils ``gram``. numpy's Cholesky lets other threads run, and scipy's does not."""
    gram.flat[:: len(gram) + 1] += ridge
    try:
        return np.asarray(cho_solve((np.linalg.cholesky(gram).T, False), right, check_finite=False))
    except np.linalg.LinAlgError:  # the ridge is lost in rounding
        return np.linalg.lstsq(gram, right)[0]


class _Margins:
    """Minimises |w|² / 2 + C Σ max(0, 1 - y z·w)² by Newton's method.

    Its steps are dear, but one is enough if it is told which samples lie inside the margin.
    """

    def __init__(self, Z: Array) -> None:
        self.Z = Z
        self.kernel = Z @ Z.T if len(Z) <= max(2000, Z.shape[1]) else None
        if self.kernel is not None:
            self._unit = self.kernel.diagonal().mean()
            self._rough = (self.kernel / self._unit).astype(np.float32)

    def path(self, y: Array, Cs: Sequence[float]) -> Iterator[Array]:
        inside, duals, scores = np.ones(len(y), bool), np.zeros(len(y)), np.zeros(len(y), "f4")
        for C in Cs:
            if self.kernel is not None:
                _descend(self._rough, y, 0.5 / C / self._unit, duals, scores)
                inside = duals > 0
            yield (w := self.solve(y, C, inside))
            inside = y * (self.Z @ w) < 1

    def least_squares(self, rows: Array, y: Array, C: float) -> Array:
        """The optimum if exactly these rows were inside the margin."""
        Z = self.Z[rows]
        if len(rows) >= 1.3 * Z.shape[1]:
            return _solve(Z.T @ Z, 0.5 / C, Z.T @ y[rows])
        gram = Z @ Z.T if self.kernel is None else self.kernel[rows].take(rows, axis=1)
        return np.asarray(Z.T @ _solve(gram, 0.5 / C, y[rows]))

    def solve(self, y: Array, C: float, inside: Array) -> Array:
        def cost(w: Array, margins: Array) -> float:
            return float(w @ w / 2 + C * np.square(np.maximum(1 - margins, 0)).sum())

        w, margins, lowest = np.zeros(self.Z.shape[1]), np.zeros(len(y)), np.inf
        for _ in range(_MOST_STEPS):
            aim = self.least_squares(np.flatnonzero(inside), y, C)
            reached = y * (self.Z @ aim)
            if np.array_equal(reached < 1, inside):
                return aim
            while (new := cost(aim, reached)) > lowest and np.abs(reached - margins).max() > 1e-12:
                aim, reached = (w + aim) / 2, (margins + reached) / 2
            if new >= lowest:
                break
            w, margins, lowest, inside = aim, reached, new, reached < 1
        return w


@kernel
def _descend(gram: Array, y: Array, ridge: float, duals: Array, scores: Array) -> None:
    """Coordinate descent on the dual, in place. A sample is inside the margin if its dual is not 0.

    In one fixed order it would crawl, so each sweep is shuffled by a linear congruence.
    """
    n, order, state = len(y), np.arange(len(y)), 1
    for _ in range(_MOST_SWEEPS):
        settled = True
        for c in range(n):
            state = (state * 1103515245 + 12345) % 2**31
            other = c + (state * (n - c) >> 31)
            order[c], order[other] = order[other], order[c]
            i = order[c]
            slope = y[i] * scores[i] - 1 + ridge * duals[i]
            if abs(slope) > _TOLERANCE and (duals[i] > 0 or slope < 0):
                step = max(-duals[i], -slope / (gram[i, i] + ridge))
                duals[i] += step
                products, change, settled = row(gram, i), np.float32(step * y[i]), False
                for j in range(n):
                    scores[j] += change * products[j]
        if settled:
            return
