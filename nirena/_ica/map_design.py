"""The first stage of dual regression: which regressors a run's volumes are fitted with."""

from typing import NamedTuple

import numpy as np

from .._arguments.warning_log import warn
from .._kernels.compiling import Array

_ABSENT = 1e-12  # a map's mean square in the run, over its variance in the mask
_FLAT = 1e-3  # the variance of a blend of unit maps; about the share of the mask that they leave
_FAR_FROM_ZERO = 0.5  # the level of such a blend; networks that fill the mask give 1 or more


class MapDesign(NamedTuple):
    """The maps and a constant. They are centred, since their products are taken in float32."""

    matrix: Array  # (features, the maps and then the constant)
    means: Array  # that were taken from the maps
    deviations: Array
    has_constant: bool  # False for maps that hold the volumes' level, which are not centred

    @staticmethod
    def of(maps: Array, has_constant: bool) -> "MapDesign":
        columns = maps.T.astype(float)
        means = columns.mean(axis=0)
        deviations = columns.std(axis=0).clip(1e-30)
        if has_constant:
            columns = np.column_stack([columns - means, np.ones(len(columns))])
        return MapDesign(columns.astype(np.float32), means, deviations, has_constant)

    def courses(self, products: Array, gram: Array, name: str) -> Array:
        """(volumes, maps), from the normal equations over the features that a run covers."""
        if not self.has_constant:
            return np.asarray(products @ np.linalg.pinv(gram))

        # Each regressor is a blend of the matrix's columns. These give the maps as they came.
        unit_maps = np.vstack([np.eye(len(self.means)), self.means]) / self.deviations
        moments = unit_maps.T @ gram @ unit_maps / gram[-1, -1]
        levels = gram[-1] @ unit_maps / gram[-1, -1]

        is_present = moments.diagonal() > _ABSENT
        if not is_present.all():
            numbers = ", ".join(map(str, 1 + np.flatnonzero(~is_present)))
            warn(f"{name} has no data within these maps, so their time courses are 0: {numbers}.")

        if _add_up_to_constant(moments, levels):
            warn(
                "the maps add up to a constant, as networks that fill the mask do. So none is "
                "fitted beside them, and the global signal stays in their time courses."
            )
            blends = (unit_maps * self.deviations)[:, is_present]
        else:
            blends = np.eye(len(gram))[:, np.append(is_present, True)]

        weights = products @ blends @ np.linalg.pinv(blends.T @ gram @ blends)
        courses = np.zeros((len(products), len(self.means)))
        courses[:, is_present] = weights[:, : is_present.sum()]
        return courses


def _add_up_to_constant(moments: Array, levels: Array) -> bool:
    """Whether some blend of the maps is flat without being zero."""
    variances, blends = np.linalg.eigh(moments - np.outer(levels, levels))
    flat_levels = levels @ blends[:, variances < _FLAT]
    return bool(np.linalg.norm(flat_levels) > _FAR_FROM_ZERO)
