"""Exact solvers for the two commonest models, which share their work among classes and settings.

They reach the optimum that scikit-learn's ``LinearSVC`` and ``Ridge`` approach.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from .._core.kernels import Array

_MOST_STEPS = 200


def ridges(X: Array, targets: Array, alphas: Sequence[float]) -> Iterator[tuple[Array, Array]]:
    """Weights and intercepts for each alpha, from one product of X with itself."""
    y = 2.0 * targets - 1 if targets.dtype == bool else targets
    means, levels = X.mean(axis=0), y.mean(axis=0)
    X, y, wide = X - means, y - levels, X.shape[1] > len(X)
    gram, right = (X @ X.T, y) if wide else (X.T @ X, X.T @ y)
    for alpha in alphas:
        solution = np.linalg.solve(gram + alpha * np.eye(len(gram)), right)
        coef = solution.T @ X if wide else solution.T
        yield coef, levels - coef @ means


def machines(
    X: Array, targets: Array, Cs: Sequence[float], bias: float, supports: dict[float, Array]
) -> list[tuple[Array, Array]]:
    """Weights and intercepts of squared-hinge machines for each C. ``bias`` is a constant feature.

    ``supports`` remembers, by rank of C, the samples inside each class's margin. They change
    little from one C or one parcellation to the next, so the next search starts from them.
    """
    problem, signs = _Margins(np.c_[X, np.full(len(X), bias)]), 2.0 * targets.T - 1
    found, inside = {}, None
    for rank, C in enumerate(sorted(set(Cs))):
        inside = supports.get(rank, inside)
        if inside is None:  # the ridge solution is the first step for all classes at once
            inside = (
                signs * (problem.least_squares(np.arange(len(X)), signs.T, C).T @ problem.Z.T) < 1
            )
        weights = np.array(
            [problem.solve(y, C, start) for y, start in zip(signs, inside, strict=True)]
        )
        supports[rank] = inside = signs * (weights @ problem.Z.T) < 1
        found[C] = weights[:, :-1], bias * weights[:, -1]
    return [found[C] for C in Cs]


class _Margins:
    """Minimises |w|² / 2 + C Σ max(0, 1 - y z·w)² by Newton's method, which ends in a few steps."""

    def __init__(self, Z: Array) -> None:
        self.Z = Z
        self.kernel = Z @ Z.T if len(Z) <= max(2000, Z.shape[1]) else None

    def least_squares(self, rows: Array, y: Array, C: float) -> Array:
        """The optimum if exactly these rows were inside the margin."""
        Z = self.Z[rows]
        if wide := len(rows) < 1.3 * Z.shape[1]:
            gram = Z @ Z.T if self.kernel is None else self.kernel[rows].take(rows, axis=1)
        else:
            gram = Z.T @ Z
        gram.flat[:: len(gram) + 1] += 0.5 / C
        return (
            Z.T @ np.linalg.solve(gram, y[rows]) if wide else np.linalg.solve(gram, Z.T @ y[rows])
        )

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
