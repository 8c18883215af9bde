"""adapt and coarsen, fitted on each half of the data and scored on the other."""

from functools import partial
from typing import Any

import nibabel
import numpy as np
import real
from harness import Bench, as_image, decompress, higra_ward, in_turn, show, within
from scipy.spatial import KDTree

from nirena import Parcellation
from nirena.metrics import inertia


def run(bench: Bench) -> None:
    if bench.data.is_dir():
        _schaefer(bench)
        _cerebellum(bench)
        _coarsen(bench)
    _displaced()
    path = bench.run_file(300)
    atlas = Parcellation(400, mask=bench.mask_file, compactness=1).fit(bench.run_file(300, seed=1))
    t = in_turn({"ours": partial(atlas.adapt, path), "isal": partial(decompress, path)}, 5)
    within("adapt of 400 parcels on the file case, against isal", t["ours"], t["isal"])


def _scores(parcels: Parcellation, img: Any) -> Any:
    return parcels.evaluate(img)[["homogeneity", "dcbc"]].to_numpy()[0]


def _rest(bench: Bench) -> tuple[list[Any], Any]:
    run = nibabel.load(bench.data / "rest_surface/rest.lh.mgz")
    halves = np.split(run.get_fdata(dtype=np.float32), 2, axis=3)
    return [
        nibabel.MGHImage(h, run.affine) for h in halves
    ], bench.data / "rest_surface/fsa5.pial.lh.gii"


def _schaefer(bench: Bench) -> None:
    halves, mesh = _rest(bench)
    atlas = Parcellation.load(bench.data / "atlases/fsaverage5/fsa5_lh_schaefer_200.annot", mesh)
    old = np.mean([_scores(atlas, half) for half in halves], axis=0)
    for n in 326, 60:
        fits = [atlas.adapt(half, sample_mask=np.arange(n)) for half in halves]
        new = np.mean(list(map(_scores, fits, halves[::-1])), axis=0)
        kept = np.mean([fit.labels_ == atlas.labels_ for fit in fits])
        figures = f"homogeneity {new[0] / old[0]:.3f} times, DCBC {new[1]:.3f} against {old[1]:.3f}"
        show(f"Schaefer 200 adapted from {n} volumes", f"{figures}, {kept:.1%} kept")


def _cerebellum(bench: Bench) -> None:
    """The default was chosen with the roles of the two sets of subjects swapped."""
    runs = [nibabel.load(path) for path in sorted(bench.data.glob("cerebellum/*.nii"))]
    group = Parcellation(100, compactness=1).fit(runs[:4])
    halves = [[group.inverse_transform(np.zeros((29, 100))) for _ in "ab"] for _ in runs[4:]]
    halves = [
        [
            nibabel.Cifti2Image(values, blank.header)
            for values, blank in zip(np.split(run.get_fdata(), 2), blanks, strict=True)
        ]
        for run, blanks in zip(runs[4:], halves, strict=True)
    ]
    pairs = [pair[::way] for way in (1, -1) for pair in halves]

    def held_out(fits: list[Parcellation]) -> float:
        return np.mean([_scores(fit, test)[0] for fit, (_, test) in zip(fits, pairs, strict=True)])

    adapted = [group.adapt(train) for train, _ in pairs]
    others = {"the group's": [group] * 8, "another subject's": adapted[1:] + adapted[:1]}
    for c in 0, 1:
        alone = partial(Parcellation, 100, mask=group.mask_img_, compactness=c)
        others[f"own, compactness={c}"] = [alone().fit(train) for train, _ in pairs]
    for name, fits in others.items():
        show(f"Cerebellum: homogeneity over {name}", f"{held_out(adapted) / held_out(fits):.4f}")
    show("Cerebellum: kept", f"{np.mean([fit.labels_ == group.labels_ for fit in adapted]):.1%}")


def _coarsen(bench: Bench) -> None:
    bold, (hemispheres, mesh) = real.bold(bench.data), _rest(bench)
    for name, data, imgs, where in [
        ("bold", bold, [as_image(half, bold.mask) for half in bold.halves], {"mask": bold.mask}),
        ("rest", real.rest(bench.data), hemispheres, {"mesh": mesh}),
    ]:
        for c in 0, 1:
            fine = [Parcellation(1000, compactness=c, **where).fit(img) for img in imgs]
            for k in 400, 100:
                ours = [fit.coarsen(img, k).labels_ for fit, img in zip(fine, imgs, strict=True)]
                ward = [higra_ward(half, data.graph, k) for half in data.halves]
                a, b = (sum(map(inertia, data.halves[::-1], both)) for both in (ours, ward))
                show(f"{name}, compactness={c}: 1,000 to {k}, error over Ward's", f"{a / b:.4f}")


def _displaced() -> None:
    """Forty parcels whose centres move by about two voxels, with a tenth of the variance."""
    shape, shares = (24, 24, 20), []
    for rng in map(np.random.default_rng, range(1, 9)):
        centres, cells = rng.random((40, 3)) * shape, np.argwhere(np.ones(shape))
        atlas, truth = (
            KDTree(centres + rng.normal(0, shift, (40, 3))).query(cells)[1] for shift in (0, 1.2)
        )
        X = rng.standard_normal((40, 100))[truth] + 3 * rng.standard_normal((len(cells), 100))
        start = Parcellation.load(nibabel.Nifti1Image(1.0 + atlas.reshape(shape), np.eye(4)))
        found = start.adapt(nibabel.Nifti1Image(X.reshape(*shape, 100), np.eye(4))).labels_
        shares.append(1 - np.mean(found != truth) / np.mean(atlas != truth))
    show(
        "Simulated subjects: fewer wrong voxels",
        f"{np.mean(shares):.0%}, at least {min(shares):.0%}",
    )
