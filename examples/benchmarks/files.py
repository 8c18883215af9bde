"""The file case, with each kind of cleaning, and plotting."""

import time
from functools import partial

import numpy as np
from harness import Bench, command, decompress, faster, in_turn, show, within
from nilearn.plotting import plot_roi

from nirena import Parcellation
from nirena.plotting import plot_parcels


def run(bench: Bench) -> None:
    path, mask, labels = bench.run_file(300), str(bench.mask_file), bench.work / "parcels.nii.gz"
    k = int(np.count_nonzero(bench.boxed.dataobj)) // 20
    call = f".fit_transform({str(path)!r})"
    ours = "nirena", "Parcellation", f"{k}, mask={mask!r}"
    theirs = "nilearn.regions", "Parcellations", f"'rena', {k}, mask={mask!r}, smoothing_fwhm=None"
    programs = [
        f"from {home} import {name}; {name}({args}){call}" for home, name, args in (ours, theirs)
    ]
    command("python", "-c", programs[0])  # which compiles, if need be
    our_time, our_peak = _after_rests(bench, programs[0])
    peer_time, peer_peak = command("python", "-c", programs[1])
    faster("A new process with fit_transform, against Parcellations", our_time, peer_time)
    within("Its peak memory", our_peak / 1e6, peer_peak / 1e6, "MB")

    fit = Parcellation(k, mask=mask).fit(path)
    fit.save(labels, overwrite=True)
    t = in_turn({"ours": partial(fit.transform, path), "isal": partial(decompress, path)}, 5)
    programs = [
        f"from nirena import Parcellation as P; P.load({str(labels)!r}).transform({str(path)!r})",
        "from nilearn.maskers import NiftiLabelsMasker as M; "
        f"M({str(labels)!r}, standardize=None, reports=False).fit_transform({str(path)!r})",
    ]
    our_time, peak = _after_rests(bench, programs[0])
    peer_time, _ = _after_rests(bench, programs[1])
    faster("A new process with transform, against NiftiLabelsMasker", our_time, peer_time)
    within("transform against isal alone", t["ours"], t["isal"])
    show("Peak memory of load and transform", f"{peak / 1e6:.0f} MB")

    fit, picture = Parcellation(min(k, 10_000), mask=mask).fit(path), bench.work / "plot.png"
    for where, options in {"on the template": {}, "with no anatomy": {"bg_img": None}}.items():
        ours = partial(plot_parcels, fit, output_file=picture, **options)
        peer = partial(plot_roi, fit.labels_img_, output_file=picture, **options)
        calls = {"ours": ours, "lines": partial(ours, filled=False), "peer": peer}
        t = in_turn(calls, 1 if bench.quick else 5)
        within(f"plot_parcels against plot_roi, {where}", t["ours"], t["peer"])
        within("The same, as boundaries", t["lines"], t["peer"])
    confounds = np.random.default_rng(0).standard_normal((bench.volumes(300), 24))
    band = {"metric": "euclidean", "high_pass": 0.01, "low_pass": 0.1, "t_r": 2}
    for name, settings in {
        "no cleaning": {},
        "smoothing_fwhm=6": {"smoothing_fwhm": 6},
        "a 3 mm target_affine": {"target_affine": np.eye(3) * (15 if bench.quick else 3)},
        "high_variance_confounds": {"high_variance_confounds": True},
        "the Euclidean metric, 24 confounds and a band-pass": band,
    }.items():
        fit = Parcellation(mask=mask, **settings).fit_transform
        ours = partial(fit, path, confounds=confounds if settings is band else None)
        t = in_turn({"ours": ours, "isal": partial(decompress, path)}, 1 if bench.quick else 5)
        within(f"fit_transform with {name}, against isal alone", t["ours"], t["isal"])


def _after_rests(bench: Bench, program: str) -> tuple[float, float]:
    """The median seconds and peak bytes of three new processes."""
    rounds = []
    for _ in range(3):
        time.sleep(0 if bench.quick else 5)
        rounds.append(command("python", "-c", program))
    elapsed, peak = np.median(rounds, axis=0)
    return elapsed, peak
