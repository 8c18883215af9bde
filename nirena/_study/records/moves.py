"""Which features adapting gave another parcel. A subject's record has a bit for each."""

import base64
import zlib
from collections.abc import Iterable

import numpy as np

from ..._arguments.settings import Params
from ..._kernels.compiling import Array
from ..._results.parcels import Parcels
from .atlas_results import SUBJECT_ATLASES
from .ledger import Ledger


def findings_of_moves(adapted: Parcels) -> Params:
    has_moved = (np.asarray(adapted.groups_before) != adapted.groups.labels)[adapted.reader.order]
    return {"moved": base64.b64encode(zlib.compress(np.packbits(has_moved).tobytes())).decode()}


def shares_moved(ledger: Ledger, subjects: Iterable[str], n_features: int) -> Array | None:
    """For each feature, in the order of the mask. None unless every subject's record tells."""
    counts = np.zeros(n_features)
    subjects = list(subjects)
    for subject in subjects:
        record = ledger.read(f"{SUBJECT_ATLASES}/sub-{subject}")
        try:
            bits = zlib.decompress(base64.b64decode(record.findings["moved"] if record else ""))
        except (LookupError, TypeError, ValueError, zlib.error):
            return None
        counts += np.unpackbits(np.frombuffer(bits, np.uint8), count=n_features)
    return counts / len(subjects) if subjects else None
