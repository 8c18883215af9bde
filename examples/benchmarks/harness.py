"""Timing, memory, and the simulated inputs that sections share."""

import compileall
import json
import os
import re
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
import psutil
from isal import igzip
from nilearn.datasets import load_mni152_brain_mask
from nilearn.image import resample_img
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import nirena
from nirena.datasets import make_smooth_volumes

warnings.simplefilter("ignore")

_CHILD = """
import json, re, sys, time, warnings
warnings.simplefilter("ignore")
def peak():
    return 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
setup, call, calls = json.loads(sys.argv[1])
exec(setup)
if RESET:
    open("/proc/self/clear_refs", "w").write("5")
before, seconds, peaks = peak(), [], []
for _ in range(calls):
    start = time.perf_counter()
    exec(call)
    seconds.append(time.perf_counter() - start)
    peaks.append(peak())
print(json.dumps([seconds, peaks[0] - before * RESET]))
"""


def seconds(call: Callable[[], Any], repeats: int = 1, warm_up: bool = True) -> float:
    """The median, after one warm-up."""
    times = []
    for _ in range(repeats + warm_up):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return float(np.median(times[warm_up:]))


def in_turn(calls: dict[Any, Callable[[], Any]], repeats: int = 21) -> dict[Any, float]:
    """Medians of short calls that take turns, so that a drift of the machine touches all alike."""
    times = [[seconds(call, warm_up=False) for call in calls.values()] for _ in range(repeats + 1)]
    return dict(zip(calls, np.median(times[1:], axis=0), strict=True))


def in_process(
    setup: str, call: str, calls: int = 2, extra: bool = False, **env: str
) -> tuple[list[float], int]:
    """Each call's seconds in a fresh process, and its peak bytes by the end of the first call.

    With ``extra``, only what the call adds to the memory after the setup. Worker processes,
    which only peers start, are sampled ten times a second and added.
    """
    command = [sys.executable, "-c", f"RESET = {extra}{_CHILD}", json.dumps([setup, call, calls])]
    child, family = (
        psutil.Popen(command, env=os.environ | env, stdout=subprocess.PIPE, text=True),
        0,
    )
    while child.poll() is None:
        with suppress(psutil.Error):
            if workers := child.children(recursive=True):
                family = max(family, sum(p.memory_info().rss for p in [child, *workers]))
        time.sleep(0.1)
    times, peak = json.loads(child.stdout.read().splitlines()[-1])
    return times, max(peak, family)


def command(*words: Any, **env: str) -> tuple[float, int]:
    """The seconds and the peak bytes of a whole process. "nirena" and "python" are this one's."""
    own = Path(sys.executable).with_name(str(words[0]))
    start, quiet = time.perf_counter(), subprocess.DEVNULL
    child = subprocess.Popen(
        [own if own.exists() else words[0], *map(str, words[1:])],
        env=os.environ | env,
        stdout=quiet,
        stderr=quiet,
    )
    peak = 0
    while child.poll() is None:
        with suppress(OSError, TypeError):
            peak = int(
                re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{child.pid}/status").read_text())[1]
            )
        with suppress(subprocess.TimeoutExpired):
            child.wait(0.02)
    assert child.returncode == 0, words
    return time.perf_counter() - start, 1024 * peak


def show(what: str, figure: str) -> None:
    print(f"| {what} | {figure} |", flush=True)


def faster(what: str, ours: float, peer: float) -> None:
    show(what, f"{peer / ours:.1f}x ({ours:.3g} s against {peer:.3g} s)")


def within(what: str, ours: float, peer: float, unit: str = "s") -> None:
    show(what, f"{ours / peer:.2f} times ({ours:.3g} {unit} against {peer:.3g} {unit})")


def decompress(path: Path) -> None:
    buffer = bytearray(2**20)
    with igzip.open(path) as file:
        while file.readinto(buffer):
            pass


def higra_ward(X: Any, graph: Any, k: int) -> Any:
    """The fastest Ward that we know, on a connected graph. Its tree is cut by merge order."""
    import higra

    p, edges = X.shape[1], higra.UndirectedGraph(X.shape[1])
    edges.add_edges(*sparse.triu(graph, 1).nonzero())
    rows = np.ascontiguousarray(X.T, float)
    parents = higra.binary_partition_tree_ward_linkage(edges, rows, None, "none")[0].parents()
    merged = np.flatnonzero(parents < 2 * p - k)
    forest = sparse.coo_array((np.ones(len(merged)), (merged, parents[merged])), (2 * p - k,) * 2)
    return connected_components(forest, directed=False)[1][:p]


def as_image(X: Any, mask: Any) -> Any:
    inside = np.asarray(mask.dataobj) > 0
    volumes = np.zeros((*inside.shape, len(X)), np.float32, order="F")
    for t, values in enumerate(X):
        volumes[..., t][inside] = values
    return nibabel.Nifti1Image(volumes, mask.affine)


@dataclass
class Bench:
    quick: bool
    work: Path
    data: Path

    def __post_init__(self) -> None:
        self.work = self.work / ("quick" if self.quick else "full")
        self.work.mkdir(parents=True, exist_ok=True)
        # pip compiles the peers to bytecode when it installs them, but not an editable package.
        compileall.compile_dir(nirena.__path__[0], quiet=2)
        self.brain = load_mni152_brain_mask(10 if self.quick else 2)
        # The grid of the file case: the same brain in the 91x109x91 box of FSL and HCP.
        affine = np.array([[-2, 0, 0, 90], [0, 2, 0, -126], [0, 0, 2, -72], [0, 0, 0, 1]])
        self.boxed = (
            self.brain if self.quick else resample_img(self.brain, affine, (91, 109, 91), "nearest")
        )
        self.mask_file = self.work / "mask.nii.gz"
        self.boxed.to_filename(self.mask_file)

    def volumes(self, count: int) -> int:
        return count // 5 if self.quick else count

    def noisy(self, name: str, mask: Any, count: int, seed: int = 0) -> Any:
        path = self.work / f"{name}.npy"
        if not path.exists():
            np.save(path, make_smooth_volumes(count, mask_img=mask, random_state=seed)[1])
        return np.load(path)

    def file(self, name: str, simulate: Callable[[], Any]) -> Path:
        """A float32 .nii.gz with an offset of 10,000 inside the mask, and 0 outside."""
        path = self.work / f"{name}.nii.gz"
        if not path.exists():
            as_image(simulate() + np.float32(10_000), self.boxed).to_filename(path)
        return path

    def run_file(self, count: int, seed: int = 0) -> Path:
        count = self.volumes(count)
        return self.file(
            f"run{count}_{seed}",
            lambda: make_smooth_volumes(count, mask_img=self.boxed, random_state=seed)[1],
        )
