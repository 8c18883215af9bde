"""Recent clusterings, remembered by the data that they came from.

nilearn fits a fresh clone for each class and grid point, and goes through all its folds for one
class before the next. Without this cache, it would cluster the same rows over and over.
"""

import hashlib
import threading
from collections import OrderedDict

import joblib
import numpy as np
from isal.isal_zlib import crc32

from ..._core.grouping import Grouping
from ..._kernels.compiling import Array
from ..._parcels.clustering import Clustering

_CACHE_BYTES = 2**27
_HASHED_FEATURES = 512  # at most so many get a strong hash; all get a quick checksum

_cache: OrderedDict[str, Grouping] = OrderedDict()  # the least recently used comes first
_lock = threading.Lock()


def cluster_once(clustering: Clustering, X: Array) -> Grouping:
    """The parcels of X, which is (samples, features) in Fortran order."""
    key = _fingerprint(clustering, X)
    with _lock:
        if key not in _cache:
            _cache[key] = clustering(X)
        _cache.move_to_end(key)
        while len(_cache) > 1 and _cached_bytes() > _CACHE_BYTES:
            _cache.popitem(last=False)
        return Grouping(_cache[key].labels, _cache[key].sizes)


def _cached_bytes() -> int:
    return sum(parcels.labels.nbytes for parcels in _cache.values())


def _fingerprint(clustering: Clustering, X: Array) -> str:
    step = 1 + X.shape[1] // _HASHED_FEATURES
    digest = hashlib.blake2b(np.ascontiguousarray(X[:, ::step]).data)

    graph = clustering.graph
    edge_checksums = [crc32(graph.heads.data), crc32(graph.tails.data)]
    method_hash = joblib.hash(clustering.options.method)
    summary = (crc32(X.T.data), X.shape, edge_checksums, clustering.count, method_hash)
    digest.update(repr(summary).encode())
    return digest.hexdigest()
