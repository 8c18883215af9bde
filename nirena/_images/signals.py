"""Write parcel signals."""

from pathlib import Path
from typing import Any

import pandas as pd

from .._core.kernels import Array
from .atomic import write_file
from .lut import as_text
from .parcels import Parcels

SUFFIXES = ".tsv", ".ptseries.nii"


def write_signals(path: Path, signals: Array, parcels: Parcels, timing: Any = None) -> None:
    """A TSV with the parcels' names as its header, or a CIFTI ptseries."""
    if path.name.lower().endswith(".tsv"):
        table = pd.DataFrame(signals, columns=parcels.lut["name"].map(as_text))
        content = table.to_csv(sep="\t", index=False, na_rep="n/a", lineterminator="\n").encode()
    else:
        content = parcels.reader.space.signals_file(signals, parcels.labels(), parcels.lut, timing)
    write_file(path, content)
