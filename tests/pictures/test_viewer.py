"""The viewer in a real browser, with real clicks and keys."""

import re
import shutil
from html import unescape

import nibabel as nib
import numpy as np
import people
import pytest
from helpers import module, unavailable
from nibabel.eulerangles import euler2mat
from studies import SHAPE, add_run

from nirena import Parcellation
from nirena._cli import main
from nirena.plotting import view_parcels

pytestmark = pytest.mark.filterwarnings("ignore")
AXIAL = "canvas[aria-label='Axial slice']"
MATRIX = "canvas[aria-label='Connectome']"


@pytest.fixture(scope="module")
def browser():
    if not shutil.which("chromium"):
        unavailable("chromium is not installed")
    with module("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a page. It may cause no error, and ask for nothing but itself."""
    troubles = []
    contexts = []

    def open_page(html, address="", **options):
        path = tmp_path / f"page{len(contexts)}.html"
        path.write_text(str(html), "utf-8")
        contexts.append(browser.new_context(offline=True, **options))
        page = contexts[-1].new_page()
        page.on("pageerror", troubles.append)
        page.on(
            "console", lambda message: message.type == "error" and troubles.append(message.text)
        )
        page.on("request", lambda r: r.url.startswith(("file:", "data:")) or troubles.append(r.url))
        page.goto(path.as_uri() + address)
        if options.get("java_script_enabled", True) and not str(html).startswith("<iframe"):
            page.wait_for_selector(".has-viewer", timeout=20_000)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert not troubles


def at(page, selector, across, down):
    box = page.locator(selector).bounding_box()
    return {"position": {"x": across * box["width"], "y": down * box["height"]}}


def status(page):
    return page.get_by_role("status").inner_text()


def octants(matrix=None):
    """Eight parcels, each named for where it lies in the world."""
    matrix = 2 * np.eye(3) if matrix is None else matrix
    affine = nib.affines.from_matvec(matrix, -9.5 * matrix.sum(axis=1))
    points = nib.affines.apply_affine(affine, np.moveaxis(np.indices((20, 20, 20)), 0, -1))
    atlas = Parcellation.load(nib.Nifti1Image((10 + (points > 0) @ [4, 2, 1]).astype("i2"), affine))
    names = [x + y + z for x in "LR" for y in "PA" for z in "IS"]
    atlas.lut_ = atlas.lut_.assign(name=names, network=["Back", "Back", "Front", "Front"] * 2)
    return atlas


@pytest.mark.parametrize(
    "matrix",
    [
        None,
        np.diag([-2.0, -3, 2]),
        2 * np.eye(3)[[2, 0, 1]],
        euler2mat(0.2, -0.1, 0.15) * [-2, 2, 2],
    ],
    ids=["upright", "flipped", "sagittal", "oblique"],
)
def test_the_parcel_under_a_pixel_is_the_right_one(opened, matrix):
    page = opened(view_parcels(octants(matrix)))
    coronal, sagittal = (f"canvas[aria-label='{name} slice']" for name in ("Coronal", "Sagittal"))
    page.click(coronal, **at(page, coronal, 0.25, 0.25))
    page.click(AXIAL, **at(page, AXIAL, 0.25, 0.25))
    assert status(page).startswith("LAS (label 13) · network Front") and "voxels" in status(page)
    page.click(sagittal, **at(page, sagittal, 0.25, 0.75))
    assert status(page).startswith("LPI") and page.url.endswith("#parcel=10")
    page.hover(AXIAL, **at(page, AXIAL, 0.75, 0.25))
    assert page.get_by_role("tooltip").inner_text() == "RAI"
    assert page.locator("figcaption").nth(2).inner_text().split()[::4] == ["L", "R"]


def test_keys_search_and_the_address(opened):
    page = opened(view_parcels(octants(), np.arange(8.0)), "#parcel=12")
    assert status(page).startswith("LAI") and status(page).endswith("value: 2")
    page.focus(AXIAL)
    for key, name in ("Shift+ArrowRight", "RAI"), ("Shift+PageUp", "RAS"):
        page.keyboard.press(key), page.keyboard.press(key)
        assert status(page).startswith(name)
    page.keyboard.press("Escape")
    assert "label" not in status(page) and "#" not in page.url
    page.fill("input[type=search]", "lps")
    page.keyboard.press("Enter")
    assert page.url.endswith("#parcel=11")
    page.evaluate("location.hash = 'parcel=99'")
    page.get_by_text("No parcel has the label 99").wait_for()


def color(page, selector, across, down):
    read = """(canvas, [x, y]) => [...canvas.getContext("2d")
        .getImageData(x * canvas.width, y * canvas.height, 1, 1).data]"""
    return page.locator(selector).evaluate(read, [across, down])[:3]


def test_the_matrix_and_the_brain_are_linked_both_ways(opened):
    connectome = np.eye(8)
    connectome[[0, 6, 0, 4], [6, 0, 4, 0]] = 0.8, 0.8, -0.5, -0.5
    page = opened(view_parcels(octants(), connectome=connectome), "#parcel=10")
    assert page.locator(".connections button").all_inner_texts()[0].split() == ["RAI", "0.8"]
    red, blue = (color(page, AXIAL, 0.7, down) for down in (0.3, 0.7))
    assert red[0] > 2 * red[2] and blue[2] > 1.5 * blue[0]

    cell = at(page, MATRIX, 6.5 / 8, 0.5 / 8)  # in the order of networks
    page.hover(MATRIX, **cell)
    assert page.get_by_role("tooltip").inner_text() == "LPI and RAI: 0.8"
    page.click(MATRIX, **at(page, MATRIX, 0.5 / 8, 2.5 / 8))
    assert status(page).startswith("RPI") and status(page).endswith("with LPI: -0.5")
    page.get_by_label("Network").select_option("Back")
    assert len(set(color(page, AXIAL, 0.3, 0.3))) == 1


def test_touch_at_a_phones_width_a_notebook_and_names_that_stay_text(opened):
    atlas = octants()
    name = "</script><img src=x onerror=alert(1)><!--" + "long" * 20
    atlas.lut_ = atlas.lut_.assign(name=[name + str(i) for i in range(8)], network=name)
    view = view_parcels(atlas, connectome=np.eye(8))
    page = opened(view, has_touch=True, viewport={"width": 360, "height": 700})
    page.tap(AXIAL, **at(page, AXIAL, 0.25, 0.25))
    assert status(page).startswith(name) and not page.locator("img[src=x]").count()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360

    frame = opened(view._repr_html_()).frame_locator("iframe")
    frame.locator(AXIAL).click()
    assert frame.get_by_role("status").inner_text().startswith(name)


def test_the_posterior_cingulate_is_in_the_default_network(opened, data):
    page = opened(view_parcels(people.schaefer(data, 200)))
    medial = "canvas[aria-label='Left medial']"
    page.click(medial, **at(page, medial, 0.3, 0.42))
    assert re.search("LH_Default_.*PCC.*network Default", status(page))


def test_cifti_has_its_cortex_and_its_subcortex(opened, data, meshes, tmp_path):
    atlas = next(data.glob("atlases/schaefer_tian/*.dlabel.nii"))
    assert not main(["view", str(atlas), "-o", f"{tmp_path}/v.html", "--mesh", *map(str, meshes)])
    page = opened((tmp_path / "v.html").read_text("utf-8"), "#parcel=1")
    assert page.locator(".views canvas").count() == 7 and status(page).startswith("HIP-rh")


def test_ten_thousand_parcels_without_their_connectome(opened):
    labels = np.arange(1, 10_001, dtype="i2").reshape(25, 20, 20)
    with pytest.warns(UserWarning, match="too large"):
        view = view_parcels(nib.Nifti1Image(labels, np.eye(4)), connectome=np.zeros((1, 1)))
    page = opened(view, "#parcel=10000")
    assert status(page).startswith("parcel_10000") and page.get_by_text("too large").is_visible()


def test_a_report_has_the_viewer_on_a_screen_and_stills_elsewhere(opened, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    add_run()
    labels = 1 + np.indices(SHAPE, "i2")[0] // 2
    nib.Nifti1Image(labels, nib.load(next(tmp_path.rglob("*mask*"))).affine).to_filename("a.nii")
    assert not main(["study", "prep", "out", "--atlas", "a.nii", "--adapt", "--prior", "0"])
    html = (tmp_path / "out/atlas-a_report.html").read_text("utf-8")
    adapted = np.asarray(nib.load(next(tmp_path.glob("out/sub-01/anat/*.nii.gz"))).dataobj)

    page = opened(html, "#parcel=2")
    share = float(status(page).rpartition(": ")[2])
    assert share == pytest.approx(np.mean(adapted[labels == 2] != 2), abs=1e-3) and share > 0
    still = page.get_by_alt_text("The group connectome")
    assert page.locator(MATRIX).is_visible() and not still.is_visible()
    page.emulate_media(media="print")
    assert still.is_visible() and not page.locator(MATRIX).is_visible()
    assert (
        opened(html, java_script_enabled=False).get_by_alt_text("The group connectome").is_visible()
    )
    assert "Where borders moved" in unescape(html)
