"""Guard the arithmetic without paying for a pass over the data."""

import numpy as np

from .kernels import Array


def require_finite(X: Array, suspects: Array | None = None) -> None:
    """Look at the suspect columns, or at all of them."""
    bad = ~np.isfinite(X if suspects is None else X[:, suspects])
    if bad.any():
        sample, column = np.unravel_index(bad.argmax(), bad.shape)
        raise ValueError(
            f"X holds NaN or infinity in {bad.sum()} places, such as sample {sample}, feature "
            f"{column if suspects is None else suspects[column]}. Fill those values or drop their "
            "features from the mask; Parcellation does so for images."
        )


def well_scaled(X: Array) -> Array:
    """X, or a copy times a power of two where its squares would overflow or vanish."""
    probe = np.abs(X[:: 1 + len(X) // 16, :: 1 + X.shape[1] // 1024])
    probe = probe[np.isfinite(probe) & (probe > 0)]
    exponent = np.frexp(np.median(probe))[1] if len(probe) else 0
    return X if abs(exponent) < 40 else np.ldexp(X, -exponent)
