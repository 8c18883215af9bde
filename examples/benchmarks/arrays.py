"""The standard case: speed, memory and error of the array estimators."""

from functools import partial
from typing import Any

import nibabel
import numpy as np
from harness import Bench, faster, in_process, in_turn, seconds, show, within
from nilearn import regions
from scipy import sparse, stats
from sklearn.cluster import FeatureAgglomeration
from sklearn.feature_extraction.image import grid_to_graph

from nirena import RefinedReNA, ReNA
from nirena.metrics import inertia


def run(bench: Bench) -> None:
    mask, n = bench.brain, bench.volumes(200)
    X, held_out = bench.noisy("standard", mask, n), bench.noisy("held_out", mask, n, seed=1)
    k = X.shape[1] // 20
    rena, refined, theirs = ReNA(mask, k), RefinedReNA(mask, k), regions.ReNA(mask, k)
    ward = FeatureAgglomeration(k, connectivity=_graph(mask.get_fdata() > 0))
    calls = {"max": X.max, "rena": partial(rena.fit, X), "transform": partial(rena.transform, X)}
    calls |= {"refined": partial(refined.fit, X)}
    calls |= {m: partial(m(mask, k, n_jobs=1).fit, X) for m in (ReNA, RefinedReNA)}
    ours = in_turn(calls)
    faster("ReNA.fit against nilearn's", ours["rena"], seconds(partial(theirs.fit, X), 3), "80x")
    within("ReNA.fit in units of X.max()", ours["rena"], ours["max"], "8")
    faster(
        "transform against nilearn's",
        ours["transform"],
        seconds(partial(theirs.transform, X)),
        "100x",
    )
    within("transform in units of X.max()", ours["transform"], ours["max"], "2")
    faster("RefinedReNA.fit against Ward", ours["refined"], seconds(partial(ward.fit, X)), "100x")
    faster("ReNA, all threads against one", ours["rena"], ours[ReNA], "1.6x")
    faster("RefinedReNA, all threads against one", ours["refined"], ours[RefinedReNA], "1.6x")
    _errors("simulated, held out", held_out, ward, refined, rena, theirs)

    mask.to_filename(path := bench.work / "brain.nii.gz")
    for name in "ReNA", "RefinedReNA":
        setup = (
            f"import nirena, numpy; X = numpy.load({str(bench.work / 'standard.npy')!r}); "
            f"nirena.{name}(connectivity='chain').fit(X[:, :999].copy())"
        )
        extra = in_process(setup, f"nirena.{name}({str(path)!r}).fit(X)", 1, extra=True)[1]
        within(f"{name}, extra memory against X", extra / 1e6, X.nbytes / 1e6, "2", "MB")
    if bench.data.is_dir() and not bench.quick:
        _real(bench)


def _graph(mask: Any) -> Any:
    return grid_to_graph(*mask.shape, mask=mask)


def _errors(what: str, X: Any, ward: Any, *fits: Any) -> None:
    ratios = [inertia(X, fit.labels_) / inertia(X, ward.labels_) for fit in fits]
    names = "RefinedReNA", "ReNA", "nilearn"
    figures = ", ".join(f"{name} {ratio:.3f}" for name, ratio in zip(names, ratios, strict=False))
    show(f"Error over Ward's: {what}", figures, "1")


def _real(bench: Bench) -> None:
    def load(name: str) -> Any:
        return nibabel.load(bench.data / name).get_fdata()

    def halves(X: Any) -> list[Any]:
        return [stats.zscore(half) for half in np.array_split(X, 2)]

    brain = load("bold/tissues.nii.gz") > 0
    rest = load("rest_surface/rest.lh.mgz")[:, 0, 0]
    faces = nibabel.load(bench.data / "rest_surface/fsa5.pial.lh.gii").agg_data("triangle")
    mesh = sparse.csr_array((np.ones(faces.size), (faces.ravel(), np.roll(faces, 1, 1).ravel())))
    cortex = rest.std(axis=1) > 0
    maps = np.array(
        [load(str(path))[..., 0] for path in sorted(bench.data.resolve().glob("contrasts/*.hdr"))]
    )
    valid = np.isfinite(maps).all(axis=0)
    for what, (train, test), graph in [
        ("bold, second half", halves(load("bold/bold.nii.gz")[brain].T), _graph(brain)),
        ("rest_surface, second half", halves(rest[cortex].T), mesh[cortex][:, cortex]),
        ("contrasts, training", [maps[:, valid]] * 2, _graph(valid)),
    ]:
        params = {"n_clusters": train.shape[1] // 20, "connectivity": graph}
        methods = FeatureAgglomeration, RefinedReNA, ReNA
        _errors(what, test, *(method(**params).fit(train) for method in methods))
