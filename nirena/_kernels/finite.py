"""Guard the arithmetic without paying for a pass over the data."""

import numpy as np

from .compiling import Array

_PROBE_SAMPLES = 16
_PROBE_FEATURES = 1024
_SAFE_EXPONENT = 40  # of two


def require_finite(X: Array, suspects: Array | None = None) -> None:
    """Refuse NaN and infinity in the suspect columns of X (n_samples, n_features), or in all."""
    is_bad = ~np.isfinite(X if suspects is None else X[:, suspects])
    if not is_bad.any():
        return

    sample, column = np.unravel_index(is_bad.argmax(), is_bad.shape)
    feature = column if suspects is None else suspects[column]
    raise ValueError(
        f"X holds NaN or infinity in {is_bad.sum()} places, such as sample {sample}, feature "
        f"{feature}. Fill those values or drop their features from the mask; Parcellation does "
        "so for images."
    )


def well_scaled(X: Array) -> Array:
    """X, or a copy times a power of two where its squares would overflow or vanish."""
    sample_step = 1 + len(X) // _PROBE_SAMPLES
    feature_step = 1 + X.shape[1] // _PROBE_FEATURES
    magnitudes = np.abs(X[::sample_step, ::feature_step])
    magnitudes = magnitudes[np.isfinite(magnitudes) & (magnitudes > 0)]
    if not len(magnitudes):
        return X

    _, exponent = np.frexp(np.median(magnitudes))
    if abs(exponent) < _SAFE_EXPONENT:
        return X
    return np.ldexp(X, -exponent)
