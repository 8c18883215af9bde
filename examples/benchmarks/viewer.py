"""The viewer: the size of its page, and the time from a click to the new picture."""

import shutil
from pathlib import Path

import numpy as np
from harness import Bench, as_image, show, within

from nirena import Parcellation
from nirena.plotting import view_parcels

# Each click is handled at once. Reading a pixel back makes the browser finish its drawing.
_CLICKS = """() => {
  const canvas = document.querySelectorAll(".views canvas")[2];
  const box = canvas.getBoundingClientRect();
  const times = Array.from({ length: 41 }, (_, click) => {
    const share = 0.3 + click / 100;
    const at = { clientX: box.left + share * box.width, clientY: box.top + share * box.height };
    const start = performance.now();
    canvas.dispatchEvent(new MouseEvent("click", at));
    canvas.getContext("2d").getImageData(0, 0, 1, 1);
    document.body.getBoundingClientRect();
    return performance.now() - start;
  });
  return times.sort((a, b) => a - b)[20];
}"""


def run(bench: Bench) -> None:
    from playwright.sync_api import sync_playwright

    bold = as_image(bench.noisy("boxed", bench.boxed, bench.volumes(100)), bench.boxed)
    pages = {}
    for count in 100, 400, 1000:
        parcels = Parcellation(count, mask=bench.boxed, compactness=1)
        connectome = np.corrcoef(parcels.fit_transform(bold).T)
        pages[count] = bench.work / f"view{count}.html"
        view_parcels(parcels, connectome=connectome).save_as_html(pages[count], overwrite=True)
    show("A page for 400 parcels, with a connectome", f"{pages[400].stat().st_size / 1e6:.2f} MB")
    for path in bench.data.glob("atlases/downloads/schaefer_2018/*.nii.gz"):
        show("For Schaefer's 1 mm volume", f"{len(str(view_parcels(path))) / 1e6:.2f} MB")

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()

        def click_time(path: Path) -> float:
            page.goto(path.absolute().as_uri())
            page.wait_for_selector(".has-viewer")
            return page.evaluate(_CLICKS)

        within(
            "A click at 1,000 parcels, against 100",
            *map(click_time, [pages[1000], pages[100]]),
            "ms",
        )
