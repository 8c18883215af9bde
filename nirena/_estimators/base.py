"""What all our scikit-learn estimators share."""

from __future__ import annotations

from importlib import import_module
from inspect import signature
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin

from .._arguments.checks import check_choice, is_masker
from .._arguments.settings import Params, Settings
from .._kernels.compiling import Array
from .pickling import from_plain, to_plain


class Estimator(BaseEstimator):
    """Turns its arguments into settings, and pickles as plain state."""

    def _settings(self) -> Settings:
        return Settings.of(self.get_params(deep=False))

    def __sklearn_clone__(self) -> Self:
        """``clone`` would unfit a masker, and lose the mask that it computed."""
        copy = super().__sklearn_clone__()
        params = self.get_params(deep=False)
        return copy.set_params(**{key: mask for key, mask in params.items() if is_masker(mask)})

    def __getstate__(self) -> Params:
        return to_plain(super().__getstate__())

    def __setstate__(self, state: Params) -> None:
        arguments = signature(type(self)).parameters.values()
        # An argument that is newer than the pickle takes its default.
        defaults = {
            argument.name: argument.default
            for argument in arguments
            if argument.default is not argument.empty
        }
        super().__setstate__(defaults | from_plain(state))


def check_reduced(signals: ArrayLike, n_columns: int) -> Array:
    """What is passed to ``inverse_transform``, as floats."""
    reduced = np.asarray(signals)
    if reduced.ndim not in (1, 2) or reduced.shape[-1] != n_columns:
        raise ValueError(
            f"the signals have the shape {reduced.shape}, but need {n_columns} columns. "
            "Pass what transform returns, one run at a time."
        )
    return reduced if reduced.dtype == np.float32 else reduced.astype(float)


class ImageTransformer(TransformerMixin, Estimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Gives an array for each run, and so wraps its output itself: scikit-learn expects one."""

    _output = "default"

    def set_output(self, *, transform: str | None = None) -> Self:
        """Give "pandas" or "polars" tables in place of arrays, or "default" for arrays."""
        check_choice("transform", transform, [None, "default", "pandas", "polars"])
        self._output = transform or self._output
        return self

    def _framed(self, signals: Array | None) -> Array | None:
        """The signals as the kind of table that ``set_output`` chose."""
        if signals is None or self._output == "default":
            return signals
        names = list(self.get_feature_names_out())
        table = import_module(self._output).DataFrame(signals)
        table.columns = names
        return table

    def __sklearn_clone__(self) -> Self:
        copy = super().__sklearn_clone__()
        return copy if self._output == "default" else copy.set_output(transform=self._output)
