"""A label image as it was read."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._arguments.sentences import Steps
from ..._files.space_names import space_name_of
from ..._kernels.compiling import Array
from ..._spaces import Space
from ..._spaces.base import Legend
from ..sidecars import Sidecar


@dataclass(frozen=True)
class Atlas:
    """A label image, ours or anybody's, with what it and its sidecars say. 0 is the background."""

    name: str
    space: Space
    labels: Array
    legend: Legend
    table: pd.DataFrame | None = None
    sidecar: Sidecar = Sidecar()  # noqa: RUF009
    steps: Steps = ()  # by which it was made from others

    @property
    def space_name(self) -> str | None:
        """What we recorded with it, or else what its name says."""
        return self.sidecar.space or space_name_of(self.name)

    @property
    def region_labels(self) -> set[int]:
        return set(np.unique(self.labels).tolist()) - {0}
