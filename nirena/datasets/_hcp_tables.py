"""HCP's text files of head motion and of events, as tables that nilearn takes."""

from pathlib import Path

import numpy as np
import pandas as pd

from .._files.numbers import read_numbers
from .._files.tables import read_text
from ._places import manifest


def read_motion(path: Path) -> pd.DataFrame:
    """(volumes, 12): the six motion parameters, then their derivatives."""
    parameters = manifest("hcp")["motion"]["columns"]
    derivatives = [f"{name}_derivative1" for name in parameters]
    return _read_table(path, [*parameters, *derivatives])


def read_events(path_by_condition: dict[str, Path]) -> pd.DataFrame:
    """The events of all conditions, in order of onset."""
    columns = ["onset", "duration", "modulation"]
    tables = [
        _read_table(path, columns).assign(trial_type=condition)
        for condition, path in path_by_condition.items()
    ]
    return pd.concat(tables).sort_values("onset", ignore_index=True)


def _read_table(path: Path, columns: list[str]) -> pd.DataFrame:
    is_empty = not read_text(path).strip()
    values = np.empty((0, len(columns))) if is_empty else read_numbers(path).to_numpy()
    if values.shape[1] != len(columns):
        raise ValueError(
            f"{path} has {values.shape[1]} columns for {len(columns)}. Fetch it again."
        )
    return pd.DataFrame(values, columns=columns)
