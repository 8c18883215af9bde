import os

import matplotlib.pyplot as plt
import nibabel as nib
import numpy as np
import pytest
from helpers import AFFINE, cifti_run, error, sheet, smooth_noise, surface_run, tool, values
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose

from nirena import Parcellation, ReNA, plotting
from nirena.decoding import ParcelDecoder
from nirena.decomposition import ParcelICA

pytestmark = pytest.mark.filterwarnings("ignore:FastICA did not converge")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_slices_show_the_colours_of_the_table(mask, run, tmp_path):
    fit = Parcellation(40, mask=mask).fit(run)
    plotting.plot_parcels(fit, display_mode="z", cut_coords=[0], output_file=tmp_path / "p.png")
    assert not plt.get_fignums()
    pixels = {
        to_hex(color) for color in np.unique(plt.imread(tmp_path / "p.png").reshape(-1, 4), axis=0)
    }
    assert set(fit.lut_["color"][np.unique(values(fit.labels_img_)[..., 4])[1:] - 1]) <= pixels


def test_boundaries_lie_between_unequal_voxels():
    labels = np.zeros((6, 6, 3), np.int16)
    labels[1:3, 1:5], labels[3:5, 1:5] = 1, 2
    figure, axes = plt.subplots()
    assert (
        plotting.plot_parcels(
            nib.Nifti1Image(labels, AFFINE), filled=False, display_mode="z", axes=axes
        )
        is figure
    )
    (line,) = figure.axes[-1].collections[0].get_paths()
    assert np.isfinite(line.vertices).all(axis=1).sum() == 2 * (16 + 4)


@pytest.mark.parametrize("space", ["volume", "surface", "cifti"])
def test_every_picture_in_every_space(space, run, tmp_path):
    img = {"volume": run, "surface": surface_run(40), "cifti": cifti_run(40)}[space]
    mesh = (sheet(), sheet()) if space == "cifti" else None
    fit = Parcellation(16, mesh=mesh).fit(img)
    decoder = ParcelDecoder(mesh=mesh, cv=2).fit(img, ["$a", "b$"] * 20)
    for plot, args, n_maps in [
        (plotting.plot_parcels, [fit], 1),
        (plotting.plot_approximation, [fit, img], 2),
        (plotting.plot_components, [ParcelICA(4, mesh=mesh, random_state=0).fit(img)], 4),
        (plotting.plot_weights, [decoder, "$a"], 1),
    ]:
        figure = plot(*args, title="$x^{$", output_file=tmp_path / "p.png")
        drawn = [
            i
            for i in figure.findobj(plt.matplotlib.image.AxesImage)
            if i.get_array().ndim == 2 and i.get_clim() != (0, 1)
        ]
        assert len(drawn) == n_maps * (3 if space == "volume" else 4)
        assert plt.imread(tmp_path / "p.png")[..., :3].std() > 0.05


def test_the_colour_bar_follows_the_options(run):
    figure = plotting.plot_components(run.slicer[..., :2], cmap="RdBu", vmax=2)
    bar = figure.axes[0].child_axes[0]
    assert (bar.get_ylim(), bar.collections[-1].cmap.name) == ((-2, 2), "RdBu")


def test_the_methods_paragraph_tells_what_was_done(run, mask):
    fit = Parcellation(9, atlas=mask, scaling=True, high_pass=0.01, t_r=2)
    page = str(fit.fit(run, confounds=np.arange(40.0)).generate_report())
    said = "crosses a region", "at 0.01 Hz", "Confounds were", "square root", "were detrended"
    assert [words in page for words in said] == [True, True, True, True, False]


def test_charts_show_the_true_numbers():
    mask = np.ones((20, 20), bool)
    X = smooth_noise(mask.shape, 10)[mask].T
    fit = ReNA(mask, 30).fit(X[:5])
    assert sum(bar.get_height() for bar in plotting.plot_sizes(fit).axes[0].patches) == 30
    held_out = plotting.plot_error_curve(fit, X, [30, 400]).axes[0].lines[1]
    assert_allclose(
        held_out.get_ydata(),
        [error(X[5:], fit.labels_) / error(X[5:], np.zeros(400, int)), 0],
        atol=1e-6,
    )
    titles = [text.get_text() for text in plotting.plot_rounds(X[0].reshape(20, 20), 9).texts]
    assert titles[0] == "400 pixels" and titles[-1].endswith(": 9")


@pytest.mark.skipif(os.name != "posix", reason="Windows has no such file names")
def test_the_report_is_whole_and_names_stay_text(run, mask, tmp_path):
    path = tmp_path / "<script>alert(1)<b>.nii"
    run.to_filename(path)
    mask.to_filename(tmp_path / "atlas.nii")
    (tmp_path / "atlas.tsv").write_text("index\tname\n1\t<img src=x onerror=alert(2)>\n")
    with pytest.warns(UserWarning, match="exceeds"):
        assert "exceeds" in str(Parcellation(9999, mask=mask).fit(run).generate_report())
    fit = Parcellation(20, atlas=tmp_path / "atlas.nii", metric="euclidean").fit(path)
    report, X = fit.generate_report(), values(run)[values(mask) > 0].T.astype(float)
    assert f"{1 - error(X, fit.labels_) / error(X, 0 * fit.labels_):.1%}" in str(report)
    assert report._repr_html_().count("<") == 2
    report.save_as_html(tmp_path / "report.html")

    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--dump-dom",
    ]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    page = tool(
        "chromium",
        *flags,
        f"--user-data-dir={tmp_path / 'profile'}",
        (tmp_path / "report.html").as_uri(),
    )
    assert page.count("<img") == page.count('src="data:image/png') == 8
    assert "<script>" not in page and "&lt;script&gt;alert(1)" in page and "Hoyos-Idrobo" in page


def test_a_cifti_picture_without_meshes_says_what_it_leaves_out(data):
    atlas = Parcellation.load(next(data.glob("atlases/schaefer_tian/*.dlabel.nii")))
    assert "Only 16 of the 116 parcels are drawn" in str(atlas.generate_report())
    with pytest.warns(UserWarning, match="Only 16 of the 116"):
        plotting.plot_parcels(atlas)


def test_a_component_at_the_edge_of_the_brain_is_cut_through():
    shell = np.zeros((60, 60, 60, 1), "f4")
    shell[1, 20:24, 20:24] = 5
    figure = plotting.plot_components(nib.Nifti1Image(shell, np.eye(4)), bg_img=None)
    slices = [axes.images[-1].get_array() for axes in figure.axes if axes.images]
    assert len(slices) == 3 and all(each.max() == 5 for each in slices)


def test_the_error_curves_ticks_do_not_overlap():
    X, mask = np.random.default_rng(0).random((8, 512)), np.ones((8, 8, 8), bool)
    figure = plotting.plot_error_curve(ReNA(mask), X, [25, 50, 100, 200, 210, 400])
    figure.canvas.draw()
    for axes in figure.axes:
        labels = [label for label in axes.get_xticklabels(which="both") if label.get_text()]
        boxes = [label.get_window_extent() for label in labels]
        assert len(boxes) == 5 and all(box.count_overlaps(boxes) == 1 for box in boxes)
