"""How many cores and how much memory are ours: the least that any limit around us allows."""

import os
import sys
from contextlib import suppress
from math import inf
from pathlib import Path
from typing import Any

_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"
# Of SLURM, Grid Engine, Torque, PBS Pro and LSF, which need not bind a job to its cores.
_SCHEDULERS_CORES = "SLURM_CPUS_PER_TASK", "NSLOTS", "PBS_NUM_PPN", "NCPUS", "LSB_DJOB_NUMPROC"


def count_cores() -> int:
    """joblib knows of affinity and of containers."""
    from joblib import cpu_count

    worker = _dask_worker()
    of_slurm = _number_in("SLURM_CPUS_ON_NODE")  # which is all that a job of one core states
    limits = [cpu_count(), of_slurm, *map(_number_in, _SCHEDULERS_CORES)]
    return int(min(*limits, worker.state.nthreads if worker else inf))


def default_threads() -> int:
    """Up to OMP_NUM_THREADS, which joblib sets in its workers to give each its share."""
    return int(min(count_cores(), _number_in("OMP_NUM_THREADS")))


def memory_limit() -> float:
    """In bytes."""
    of_slurm = _number_in("SLURM_MEM_PER_NODE"), _number_in("SLURM_MEM_PER_CPU") * count_cores()
    limits = [2**20 * min(of_slurm)]
    if worker := _dask_worker():
        limits.append(worker.memory_manager.memory_limit or inf)
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for path in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_bytes()))
    return min(limit for limit in limits if limit > 0)


def _number_in(variable: str) -> float:
    """Infinite if it sets no limit. Of a list, the first counts."""
    text = os.environ.get(variable, "").split(",")[0].strip()
    return int(text) if text.isdecimal() and int(text) else inf


def _dask_worker() -> Any:
    """None unless this thread runs a task of Dask's."""
    with suppress(KeyError, AttributeError, ValueError):
        return sys.modules["distributed"].get_worker()
    return None
