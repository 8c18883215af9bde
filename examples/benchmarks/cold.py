"""The first call in a new process, after a rest in which the machine takes its memory back."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from harness import Bench, decompress, in_process, seconds, within

from nirena import Parcellation, ReNA

_REST = 5  # seconds


def run(bench: Bench) -> None:
    _file_case(bench)
    _standard_case(bench)


def _after_a_rest(bench: Bench, setup: str, call: str) -> tuple[float, int]:
    rest = f"\nimport time; time.sleep({0 if bench.quick else _REST})"
    (elapsed,), peak = in_process(setup + rest, call, calls=1)
    return elapsed, peak


def _file_case(bench: Bench) -> None:
    path = bench.run_file(300)
    setup = "from nirena import Parcellation"
    call = f"Parcellation(mask={str(bench.mask_file)!r}).fit_transform({str(path)!r})"
    in_process(setup, call, calls=1)  # which compiles, if need be
    rounds = [
        (*_after_a_rest(bench, setup, call), seconds(partial(decompress, path), warm_up=False))
        for _ in range(1 if bench.quick else 3)
    ]
    elapsed, peak, floor = np.median(rounds, axis=0)
    masked_run = 4 * np.count_nonzero(bench.boxed.dataobj) * bench.volumes(300)
    within("A first `fit_transform`, against decompressing", elapsed, floor)
    within("Its peak memory, against the masked run", peak / 1e6, masked_run / 1e6, "MB")

    fit_transform = partial(Parcellation(mask=bench.mask_file).fit_transform, path)
    fit_transform()
    within("A later one, after a rest", _rested(bench, fit_transform), floor)
    within("A later one, with no rest", seconds(fit_transform, 5), floor)
    fill = partial(np.ones, masked_run, np.uint8)
    within("Only filling the masked run's memory, after a rest", _rested(bench, fill), floor)
    within("The same with no rest", seconds(fill, 5), floor)


def _standard_case(bench: Bench) -> None:
    X = bench.noisy("standard", bench.brain, bench.volumes(200))
    fit = partial(ReNA(bench.brain).fit, X)
    within("`ReNA.fit`, against `X.max()`", seconds(fit, 11), seconds(X.max, 11))
    within("The same after a rest", _rested(bench, fit), _rested(bench, X.max))


def _rested(bench: Bench, call: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        time.sleep(0 if bench.quick else _REST)
        times.append(seconds(call, warm_up=False))
    return float(np.median(times))
