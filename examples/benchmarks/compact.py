"""Compact parcels against Ward on real data: fitted on each half, and scored on the other."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import real
from harness import Bench, as_image, faster, higra_ward, in_process, seconds, show, within
from nilearn.datasets import load_mni152_brain_mask
from nilearn.regions import Parcellations
from scipy.spatial import KDTree
from sklearn.cluster import MiniBatchKMeans
from sklearn.metrics import adjusted_rand_score

from nirena import RefinedReNA
from nirena.metrics import inertia


def run(bench: Bench) -> None:
    if bench.data.is_dir():
        for load, counts in (real.bold, (100, 400)), (real.rest, (100,)), (real.pain, (400,)):
            data = load(bench.data)
            for k in counts:
                _compare(load.__name__, data, k)
    _planted()
    X = bench.noisy("standard", bench.brain, bench.volumes(200))
    k, graph = X.shape[1] // 20, real.lattice(bench.brain.get_fdata() > 0)
    ours = seconds(partial(RefinedReNA(bench.brain, k, compactness=1).fit, X), 7)
    faster("A compact fit against higra's Ward", ours, seconds(partial(higra_ward, X, graph, k)))
    bench.brain.to_filename(path := bench.work / "brain.nii.gz")
    setup = (
        f"import nirena, numpy; X = numpy.load({str(bench.work / 'standard.npy')!r}); "
        "nirena.RefinedReNA(connectivity='chain', compactness=1).fit(X[:, :999].copy())"
    )
    extra = in_process(setup, f"nirena.RefinedReNA({str(path)!r}, compactness=1).fit(X)", 1, True)
    within("Its extra memory against X", extra[1] / 1e6, X.nbytes / 1e6, unit="MB")
    setup += (
        f"; import nibabel; xyz = 2 * numpy.argwhere(nibabel.load({str(path)!r}).dataobj)"
        f"; labels = nirena.ReNA({str(path)!r}, 400).fit(X).labels_"
    )
    times, peak = in_process(setup, "nirena.metrics.dcbc(X, labels, xyz)")
    show("DCBC on the standard case", f"{times[-1]:.1f} s, {peak / 1e6:.0f} MB in all")


def _compare(name: str, data: real.Halves, k: int) -> None:
    def ours(compactness: float) -> Callable[[Any], Any]:
        return RefinedReNA(None, k, connectivity=data.graph, compactness=compactness).fit_predict

    def round_parcels(X: Any) -> Any:
        seed = int(X is data.halves[0])
        return MiniBatchKMeans(k, batch_size=8192, random_state=seed).fit_predict(data.points)

    def smoothed_ward(X: Any) -> Any:
        fit = Parcellations("ward", k, mask=data.mask).fit(as_image(X, data.mask))
        return np.asarray(fit.labels_img_.dataobj)[np.asarray(data.mask.dataobj) > 0]

    methods = {"compactness=1": ours(1), "compactness=0": ours(0), "round": round_parcels}
    methods |= {"nilearn's Ward": smoothed_ward} if data.mask else {}
    ward = _scores(data, lambda X: higra_ward(X, data.graph, k))
    show(f"{name}, k = {k}: Ward", f"adjusted Rand {ward[1]:.3f}, tips {ward[2]:.2%}")
    for method, fit in methods.items():
        ratios = "error {:.4f}, agreement {:.2f}, tips {:.3f}".format(*_scores(data, fit) / ward)
        show(f"{name}, k = {k}: {method} over Ward", ratios)


def _scores(data: real.Halves, fit: Callable[[Any], Any]) -> Any:
    both, (i, j) = [fit(half) for half in data.halves], data.graph.nonzero()
    error = sum(map(inertia, data.halves[::-1], both))
    tips = [np.bincount(i, labels[i] == labels[j]) <= 1 for labels in both]
    return np.array([error, adjusted_rand_score(*both), np.mean(tips)])


def _planted() -> None:
    mask, rng = real.largest_piece(load_mni152_brain_mask(3).get_fdata()), np.random.default_rng(0)
    points = np.argwhere(mask)
    truth = KDTree(rng.choice(points, 300, replace=False)).query(points)[1]
    X = 0.05**0.5 * rng.standard_normal((100, 300))[:, truth]
    X += 0.95**0.5 * rng.standard_normal(X.shape)
    found = {
        f"compactness={c}": RefinedReNA(mask, 300, compactness=c).fit_predict(X) for c in (1, 0)
    }
    found["Ward"] = higra_ward(X, real.lattice(mask), 300)
    for name, labels in found.items():
        show(f"300 planted parcels: {name}", f"{adjusted_rand_score(truth, labels):.3f}")
