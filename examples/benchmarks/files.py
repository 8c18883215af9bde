"""The file case, CIFTI, start-up and plotting."""

import tempfile
from functools import partial

import nibabel
import numpy as np
from harness import Bench, decompress, faster, in_process, in_turn, seconds, show, within
from nibabel.cifti2 import SeriesAxis
from nilearn.maskers import NiftiLabelsMasker
from nilearn.plotting import plot_roi

from nirena import Parcellation
from nirena.plotting import plot_parcels


def run(bench: Bench) -> None:
    path, mask, labels = bench.run_file(300), str(bench.mask_file), bench.work / "parcels.nii.gz"
    k = int(np.count_nonzero(bench.boxed.dataobj)) // 20
    call = f".fit_transform({str(path)!r})"
    ours, our_peak = in_process(
        "import nirena", f"nirena.Parcellation({k}, mask={mask!r}){call}", 4
    )
    peer, peer_peak = in_process(
        "from nilearn.regions import Parcellations",
        f"Parcellations('rena', {k}, mask={mask!r}, smoothing_fwhm=None){call}",
    )
    faster("fit_transform against Parcellations", float(np.median(ours[1:])), peer[-1], "20x")
    within("Its peak memory", our_peak / 1e6, peer_peak / 1e6, "0.25", "MB")

    fit = Parcellation(k, mask=mask).fit(path)
    fit.save(labels, overwrite=True)
    t = in_turn({"ours": partial(fit.transform, path), "isal": partial(decompress, path)}, 5)
    masker = NiftiLabelsMasker(fit.labels_img_, standardize=None, reports=False).fit()
    faster(
        "transform against NiftiLabelsMasker",
        t["ours"],
        seconds(partial(masker.transform, path)),
        "4x",
    )
    within("transform against isal alone", t["ours"], t["isal"], "1.5")
    peak = in_process(
        "import nirena", f"nirena.Parcellation.load({str(labels)!r}).transform({str(path)!r})", 1
    )[1]
    show("Peak memory of load and transform", f"{peak / 1e6:.0f} MB", "500 MB")

    fit, picture = Parcellation(min(k, 10_000), mask=mask).fit(path), bench.work / "plot.png"
    t = in_turn(
        {
            "ours": partial(plot_parcels, fit, output_file=picture),
            "lines": partial(plot_parcels, fit, filled=False, output_file=picture),
            "peer": partial(plot_roi, fit.labels_img_, bg_img=None, output_file=picture),
        },
        1 if bench.quick else 5,
    )
    within("plot_parcels against plot_roi", t["ours"], t["peer"], "2")
    within("The same, as boundaries", t["lines"], t["peer"], "2")
    if not bench.quick:
        _start_up()
        if bench.data.is_dir():
            _cifti(bench)


def _start_up() -> None:
    setup = (
        "import nibabel, nirena, numpy; X = numpy.random.rand(20, 20, 20, 16).astype('f4'); "
        "run = nibabel.Nifti1Image(X, numpy.eye(4))"
    )
    for method in "refined", "rena":
        call = f"nirena.Parcellation(method={method!r}).fit(run)"
        with tempfile.TemporaryDirectory() as cache:
            first, later = (in_process(setup, call, NUMBA_CACHE_DIR=cache)[0] for _ in range(2))
        show(f"Compiling on the very first fit, {method}", f"{first[0] - first[1]:.1f} s", "15 s")
        show(f"Loading in a later process, {method}", f"{later[0] - later[1]:.2f} s", "1 s")


def _cifti(bench: Bench) -> None:
    """Simulated signals on HCP's grayordinates, smoothed along the order of the file."""
    models = nibabel.load(bench.data / "cifti/ones.dscalar.nii").header.get_axis(1)
    X = bench.noisy("grayordinates", np.ones(len(models), bool), 1200) + np.float32(10_000)
    path, meshes = bench.work / "run.dtseries.nii", sorted(bench.data.glob("cifti/*.surf.gii"))
    nibabel.Cifti2Image(X, (SeriesAxis(0, 0.72, 1200), models)).to_filename(path)

    def peer() -> None:
        values = nibabel.load(path).get_fdata()
        _ = (values - values.mean(axis=0)) / values.std(axis=0)

    def ours() -> None:
        Parcellation(mesh=meshes).fit(path).save(bench.work / "p.dlabel.nii", overwrite=True)

    t = in_turn({"ours": ours, "peer": peer}, 5)
    within("dtseries to dlabel against get_fdata and a z-score", t["ours"], t["peer"], "4")
