"""Decoding the contrast case, and a quarter of it. The whole takes 16 GB of disk."""

from concurrent.futures import ThreadPoolExecutor

import contrast_case
from harness import Bench, decompress, in_process, seconds, show, within

_SETUP = """
import contrast_case, nibabel, pathlib
from nirena.decoding import ParcelDecoder
paths, y, subjects = contrast_case.write_maps(nibabel.load({mask!r}), pathlib.Path({folder!r}), {n})
decoder = ParcelDecoder({model!r}, mask={mask!r}, cv=3, max_memory={memory!r})
"""
_CALL = "open({result!r}, 'w').write(str(decoder.fit(paths, y, subjects).cv_accuracy_))"


def run(bench: Bench) -> None:
    quarter, whole = (6, 9) if bench.quick else (contrast_case.QUARTER, contrast_case.N_SUBJECTS)
    measure(bench, quarter, "ridge", None)
    measure(bench, quarter, "ridge", "1GB")
    measure(bench, whole, "ridge", "4GB")
    measure(bench, whole, "svc", "4GB")


def measure(bench: Bench, n: int, model: str, memory: str | None) -> None:
    """One fit in a new process."""
    folder = bench.work / "contrasts"
    paths, _, _ = contrast_case.write_maps(bench.boxed, folder, n)
    with ThreadPoolExecutor(2) as threads:
        floor = seconds(lambda: list(threads.map(decompress, paths)), 3)

    result = bench.work / "accuracy.txt"
    setup = _SETUP.format(
        mask=str(bench.mask_file), folder=str(folder), n=n, model=model, memory=memory
    )
    setup = f"sys.path.append({contrast_case.__file__.rpartition('/')[0]!r}){setup}"
    (elapsed,), peak = in_process(setup, _CALL.format(result=str(result)), calls=1)
    what = f"{len(paths):,} maps, {model}, max_memory={memory}"
    within(f"{what}: against decompressing on both cores", elapsed, floor)
    show(f"{what}: peak memory, accuracy", f"{peak / 1e9:.2f} GB, {float(result.read_text()):.3f}")
