"""The standard case: speed, memory and error of the array estimators."""

from functools import partial
from typing import Any

import nibabel
import numpy as np
import real
from harness import Bench, faster, higra_ward, in_process, in_turn, seconds, show, within
from nilearn import regions

from nirena import RefinedReNA, ReNA
from nirena.metrics import inertia


def run(bench: Bench) -> None:
    mask, n = bench.brain, bench.volumes(200)
    X, held_out = bench.noisy("standard", mask, n), bench.noisy("held_out", mask, n, seed=1)
    k = X.shape[1] // 20
    rena, refined, theirs = ReNA(mask, k), RefinedReNA(mask, k), regions.ReNA(mask, k)
    ward = partial(higra_ward, X, real.lattice(mask.get_fdata() > 0), k)
    calls = {"max": X.max, "rena": partial(rena.fit, X), "transform": partial(rena.transform, X)}
    calls |= {"refined": partial(refined.fit, X)}
    calls |= {m: partial(m(mask, k, n_jobs=1).fit, X) for m in (ReNA, RefinedReNA)}
    ours = in_turn(calls)
    faster("ReNA.fit against nilearn's", ours["rena"], seconds(partial(theirs.fit, X), 3))
    within("ReNA.fit in units of X.max()", ours["rena"], ours["max"])
    faster(
        "transform against nilearn's",
        ours["transform"],
        seconds(partial(theirs.transform, X)),
    )
    within("transform in units of X.max()", ours["transform"], ours["max"])
    faster("RefinedReNA.fit against higra's Ward", ours["refined"], seconds(ward, 3, warm_up=False))
    faster("ReNA, all threads against one", ours["rena"], ours[ReNA])
    faster("RefinedReNA, all threads against one", ours["refined"], ours[RefinedReNA])
    _errors("simulated, held out", held_out, ward(), refined, rena, theirs)

    mask.to_filename(path := bench.work / "brain.nii.gz")
    for name in "ReNA", "RefinedReNA":
        setup = (
            f"import nirena, numpy; X = numpy.load({str(bench.work / 'standard.npy')!r}); "
            f"nirena.{name}(connectivity='chain').fit(X[:, :999].copy())"
        )
        extra = in_process(setup, f"nirena.{name}({str(path)!r}).fit(X)", 1, extra=True)[1]
        within(f"{name}, extra memory against X", extra / 1e6, X.nbytes / 1e6, "MB")
    if bench.data.is_dir() and not bench.quick:
        _real(bench)


def _errors(what: str, X: Any, ward: Any, *fits: Any) -> None:
    ratios = [inertia(X, fit.labels_) / inertia(X, ward) for fit in fits]
    names = "RefinedReNA", "ReNA", "nilearn"
    figures = ", ".join(f"{name} {ratio:.3f}" for name, ratio in zip(names, ratios, strict=False))
    show(f"Error over Ward's: {what}", figures)


def _real(bench: Bench) -> None:
    paths = sorted(bench.data.glob("contrasts/*.hdr"))
    maps = np.array([nibabel.load(path).get_fdata()[..., 0] for path in paths])
    valid = real.largest_piece(np.isfinite(maps).all(axis=0))
    for what, ((train, test), graph) in {
        "bold, second half": real.bold(bench.data)[:2],
        "rest_surface, second half": real.rest(bench.data)[:2],
        "contrasts, training": ([maps[:, valid]] * 2, real.lattice(valid)),
    }.items():
        k = train.shape[1] // 20
        fits = [method(None, k, connectivity=graph).fit(train) for method in (RefinedReNA, ReNA)]
        _errors(what, test, higra_ward(train, graph, k), *fits)
