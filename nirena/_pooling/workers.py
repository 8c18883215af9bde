"""Keep workers busy with tasks, on local threads or on the active joblib backend."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from typing import Any, Generic, NamedTuple, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend

from .._arguments.machine import count_cores, memory_limit
from .._arguments.warning_log import collect_warnings
from .._kernels.blas import single_blas_thread
from .._kernels.threads import current_threads, threads
from .._reading.runs import BAD_FILE
from .budget import parse_bytes
from .dask_memory import reusing_freed_blocks

Item = TypeVar("Item")
Result = TypeVar("Result")

_USABLE = 0.9  # of a budget
_is_worker: ContextVar[bool] = ContextVar("is_worker", default=False)


class Attempt(NamedTuple, Generic[Result]):
    """What a worker sends back. It may be on another machine, so it raises and shows nothing."""

    result: Result | Exception
    warnings: list[str]


def are_remote() -> bool:
    """Whether tasks go to other processes, which have memory of their own."""
    if _is_worker.get():  # which keeps the parts of its task to itself
        return False
    backend, _ = get_active_backend(prefer="threads")
    return not getattr(backend, "supports_sharedmem", False) and effective_n_jobs(None) > 1


def count_workers(n_tasks: int) -> int:
    available = int(effective_n_jobs(None)) if are_remote() else current_threads()
    return max(1, min(n_tasks, available))


def share_memory(n_tasks: int, task_bytes: int, max_memory: int | str) -> tuple[int, int]:
    """How many tasks of this size can run at once, and the bytes that each may then use."""
    workers = count_workers(n_tasks)
    n_bytes = parse_bytes(max_memory)
    if are_remote():
        return workers, n_bytes
    workers = max(1, min(workers, int(_USABLE * min(n_bytes, memory_limit()) / task_bytes)))
    return workers, n_bytes // workers


def attempt_each(
    task: Callable[[Item], Result], items: Iterable[Item], workers: int, n_waiting: int
) -> Generator[Attempt[Result], None, None]:
    """An attempt for each item, in order.

    A worker that is done takes the next item, unless ``n_waiting`` results wait already behind a
    slower one. So at most ``workers + n_waiting`` are held at once.
    """
    available = current_threads()
    if are_remote():
        available = min(available, int(effective_n_jobs(None)))
    n_threads = max(1, available // workers)
    items = iter(items)
    with _executor(workers) as submit:
        if submit is None:
            yield from _in_batches(task, items, workers + n_waiting, n_threads)
            return
        pending: deque[Future[Attempt[Result]]] = deque()
        try:
            while True:
                for item in islice(items, workers + n_waiting - len(pending)):
                    pending.append(submit(task, item, n_threads))
                if not pending:
                    return
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()


def attempt(task: Callable[[Item], Result], item: Item, n_threads: int) -> Attempt[Result]:
    token = _is_worker.set(True)
    try:
        with threads(n_threads), single_blas_thread(), collect_warnings(quiet=True) as warnings:
            return Attempt(task(item), warnings)
    except BAD_FILE as error:
        return Attempt(error, warnings)
    finally:
        _is_worker.reset(token)


@contextmanager
def _executor(workers: int) -> Iterator[Callable[..., Future[Any]] | None]:
    """What starts an ``attempt`` on a thread or on Dask; None for joblib's other backends."""
    if not are_remote():
        with ThreadPoolExecutor(workers) as executor:
            yield lambda *arguments: executor.submit(attempt, *arguments)
        return
    client: Any = getattr(get_active_backend()[0], "client", None)
    if not hasattr(client, "get_executor"):
        yield None
        return

    # Dask would share out all tasks at once, whatever their lengths. So a thread here stands for
    # each worker, and sends the next task when its last one is done.
    cluster = client.get_executor(pure=False)
    senders = ThreadPoolExecutor(workers)

    def send(*arguments: Any) -> Any:
        return cluster.submit(_attempt_on_dask, *arguments).result()

    try:
        yield lambda *arguments: senders.submit(send, *arguments)
    finally:
        senders.shutdown(wait=False, cancel_futures=True)
        cluster.shutdown(wait=False)  # which cancels what is under way


def _attempt_on_dask(task: Callable[[Item], Result], item: Item, n_threads: int) -> Attempt[Result]:
    with reusing_freed_blocks():
        return attempt(task, item, min(n_threads, count_cores()))


def _in_batches(
    task: Callable[[Item], Result], items: Iterator[Item], size: int, n_threads: int
) -> Iterator[Attempt[Result]]:
    with Parallel(batch_size=1, max_nbytes=None) as parallel:
        while batch := list(islice(items, size)):
            attempts = parallel(delayed(attempt)(task, item, n_threads) for item in batch)
            while attempts:
                yield attempts.pop(0)
