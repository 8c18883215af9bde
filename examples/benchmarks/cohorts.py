"""Cohorts of runs of 1,200 volumes. Two files are simulated, and each stands for ten of the 20."""

from concurrent.futures import ThreadPoolExecutor

import joblib
import nibabel
import numpy as np
from harness import Bench, decompress, in_process, seconds, show, within
from scipy import stats

from nirena import Parcellation
from nirena.datasets import make_smooth_volumes
from nirena.metrics import inertia


def run(bench: Bench) -> None:
    pair, mask = [bench.run_file(1200, seed) for seed in (1, 2)], str(bench.mask_file)
    budget = "3MB" if bench.quick else "2GB"
    fit = f"nirena.Parcellation(mask={mask!r}, max_memory={budget!r}).fit"
    names = list(map(str, pair))
    # Both start alike, with the kernels loaded by a small fit and no large heap left behind.
    setup = (
        "import nibabel, nirena, numpy; X = numpy.random.rand(9, 9, 9, 9).astype('f4'); "
        "nirena.Parcellation().fit(nibabel.Nifti1Image(X, numpy.eye(4)))"
    )
    (two,), two_peak = in_process(setup, f"{fit}({names!r})", 1)
    (twenty,), twenty_peak = in_process(setup, f"{fit}({names * 10!r})", 1)
    with ThreadPoolExecutor(joblib.cpu_count()) as pool:
        floor = seconds(lambda: list(pool.map(decompress, pair * 10)), warm_up=False)
    within("20 runs against 2, time", twenty, two)
    within("20 runs against 2, peak memory", twenty_peak / 1e6, two_peak / 1e6, "MB")
    within("20 runs against isal alone on all cores", twenty, floor)
    one_peak = in_process("import nirena", f"{fit}({names[0]!r})", 1)[1]
    show("Peak memory for one run, which is used exactly", f"{one_peak / 1e6:.0f} MB")

    held_out = bench.noisy("boxed", bench.boxed, bench.volumes(200), seed=3)
    fits = [Parcellation(mask=mask, max_memory=m).fit(pair) for m in (budget, "12GB")]
    bounded, exact = (inertia(held_out, each.labels_) for each in fits)
    show("Held-out error over the exact fit's, simulated", f"{bounded / exact:.4f}")
    _rough(bench)
    if bench.data.is_dir():
        image = nibabel.load(bench.data / "rest_surface/rest.lh.mgz")
        X, mesh = image.get_fdata(dtype=np.float32), bench.data / "rest_surface/fsa5.pial.lh.gii"
        train, test = nibabel.MGHImage(X[..., :500], image.affine), X[X.std(axis=3) > 0][:, 500:]
        fits = [Parcellation(mesh=mesh, max_memory=m).fit(train) for m in ("15MB", "1GB")]
        bounded, exact = (inertia(stats.zscore(test.T), each.labels_) for each in fits)
        show("The same on rest_surface with 15 MB", f"{bounded / exact:.4f}")


def _rough(bench: Bench) -> None:
    """A hard case for the summary: fine detail in thousands of equally strong dimensions."""
    shape, n = (12 if bench.quick else 40,) * 3, bench.volumes(500)
    *parts, held_out = np.split(
        make_smooth_volumes(5 * n, shape, fwhm=3, snr=10, random_state=0)[1], 5
    )
    runs = [nibabel.Nifti1Image(X.T.reshape(*shape, n), np.eye(4)) for X in parts]
    budgets = 700 * held_out[0].nbytes, "12GB"  # room for the full summary, and for everything
    fits = [Parcellation(max_memory=budget).fit(runs) for budget in budgets]
    bounded, exact = (inertia(held_out, each.labels_) for each in fits)
    show("The same on four runs of rough, clean fields", f"{bounded / exact:.4f}")
