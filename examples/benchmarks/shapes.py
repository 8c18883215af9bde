"""Other sizes: growth with voxels and volumes, small work, small k, and the 1 mm mask."""

from functools import partial
from typing import Any

import nibabel
import numpy as np
from harness import Bench, faster, in_turn, seconds, within
from nilearn import regions
from nilearn.datasets import load_mni152_brain_mask

from nirena import RefinedReNA, ReNA


def run(bench: Bench) -> None:
    n = bench.volumes(200)
    X = bench.noisy("standard", bench.brain, n)
    slab, box = _box(10 if bench.quick else 50, 47, 10), _box(10 if bench.quick else 50, 47, 100)
    big = bench.noisy("box", box, n)
    small = np.ascontiguousarray(big.reshape(n, *box.shape)[..., :10]).reshape(n, -1)
    longer = bench.noisy("longer", bench.brain, 10 * n)
    for method in ReNA, RefinedReNA:
        cases = [
            (slab, small),
            (box, big),
            (bench.brain, X[: n // 10]),
            (bench.brain, X),
            (bench.brain, longer),
        ]
        t = in_turn({i: partial(method(mask).fit, data) for i, (mask, data) in enumerate(cases)}, 5)
        within(f"{method.__name__}, {big.shape[1]:,} voxels against a tenth", t[1], t[0])
        within(f"{method.__name__}, {n} volumes against a tenth", t[3], t[2])
        within(f"{method.__name__}, {10 * n} volumes against a tenth", t[4], t[3])

    fine, little = load_mni152_brain_mask(8 if bench.quick else 1), _box(20, 25, 40)
    for what, mask, data, k in [
        ("20,000 voxels by 40 volumes", little, bench.noisy("little", little, 40), 1000),
        ("standard case, k = 100", bench.brain, X, 100),
        ("1 mm brain mask by 40 volumes", fine, bench.noisy("fine", fine, 40), None),
    ]:
        k = k or data.shape[1] // 20
        peer = seconds(partial(regions.ReNA(mask, k).fit, data))
        for method in ReNA, RefinedReNA:
            ours = seconds(partial(method(mask, k).fit, data), 5)
            faster(f"{method.__name__} against nilearn's ReNA: {what}", ours, peer)


def _box(*shape: int) -> Any:
    return nibabel.Nifti1Image(np.ones(shape, np.uint8), np.eye(4))
