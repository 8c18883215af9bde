"""How many cores and how much memory are ours: the least that any limit around us allows."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from math import ceil, inf
from pathlib import Path
from typing import Any

_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")
_MEMORY_FILES = ("", "memory.max"), ("memory", "memory.limit_in_bytes")  # of versions 2 and 1
# Of SLURM, Grid Engine, Torque, PBS Pro and LSF, which need not bind a job to its cores.
_SCHEDULERS_CORES = "SLURM_CPUS_PER_TASK", "NSLOTS", "PBS_NUM_PPN", "NCPUS", "LSB_DJOB_NUMPROC"


def count_cores() -> int:
    """joblib knows of affinity and of a container's own quota."""
    from joblib import cpu_count

    worker = _dask_worker()
    of_slurm = _number_in("SLURM_CPUS_ON_NODE")  # which is all that a job of one core states
    limits = [cpu_count(), of_slurm, *map(_number_in, _SCHEDULERS_CORES)]
    limits += [ceil(quota / period) for quota, period in _cgroup_limits("", "cpu.max")]
    return int(min(*limits, worker.state.nthreads if worker else inf))


def default_threads() -> int:
    """Up to OMP_NUM_THREADS, which joblib sets in its workers to give each its share."""
    return int(min(count_cores(), _number_in("OMP_NUM_THREADS")))


def memory_limit() -> float:
    """In bytes."""
    limits = [_slurm_memory()]
    if worker := _dask_worker():
        limits.append(worker.memory_manager.memory_limit or inf)
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for controller, name in _MEMORY_FILES:
        limits += [n_bytes for n_bytes, *_ in _cgroup_limits(controller, name)]
    return min(limit for limit in limits if limit > 0)


def _slurm_memory() -> float:
    """It is given for each core that the job has on this node, whether that is used or not."""
    n_cores = _number_in("SLURM_CPUS_ON_NODE")
    if n_cores == inf:
        n_cores = _number_in("SLURM_CPUS_PER_TASK")
    return 2**20 * min(_number_in("SLURM_MEM_PER_NODE"), _number_in("SLURM_MEM_PER_CPU") * n_cores)


def _cgroup_limits(controller: str, name: str) -> Iterator[list[int]]:
    """The numbers in this file of our control group, and of those above it, where they set a limit.

    Containers and schedulers set these. In version 2 the controller has no name.
    """
    own = Path()
    with suppress(OSError, ValueError):
        for line in _OWN_CGROUPS.read_bytes().splitlines():
            _, controllers, group = os.fsdecode(line).split(":", 2)
            if controller in controllers.split(","):
                own = Path(group.lstrip("/"))
    for folder in own, *own.parents:
        with suppress(OSError, ValueError):
            words = (_CGROUPS / controller / folder / name).read_bytes().split()
            if words:
                yield list(map(int, words))


def _number_in(variable: str) -> float:
    """Infinite if it sets no limit. Of a list, the first counts."""
    text = os.environ.get(variable, "").split(",")[0].strip()
    return int(text) if text.isdecimal() and int(text) else inf


def _dask_worker() -> Any:
    """None unless this thread runs a task of Dask's."""
    with suppress(KeyError, AttributeError, ValueError):
        return sys.modules["distributed"].get_worker()
    return None
