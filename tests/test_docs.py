"""The manual's Python and nirena commands run, and its API page lists all that is public."""

import importlib
import re
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import miniatures
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from helpers import AFFINE, cifti_run, sheet, smooth_noise, write_gifti

import nirena
from nirena._cli import main
from nirena._cli.parser import build_parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.M | re.S)


@pytest.fixture
def study(tmp_path, monkeypatch, hcp_tree):
    """The files that the manual speaks of, simulated."""
    monkeypatch.chdir(tmp_path)
    shape = 14, 14, 12
    for seed, name in enumerate(["bold.nii.gz", "sub-01_bold.nii.gz", "sub-02_bold.nii.gz"]):
        nib.Nifti1Image(1000 + smooth_noise(shape, 60, seed), AFFINE).to_filename(name)
    nib.Nifti1Image(np.ones(shape, "u1"), AFFINE).to_filename("mask.nii.gz")
    nib.Nifti1Image(1 + np.indices(shape, "i2")[0] // 7, AFFINE).to_filename("atlas.nii.gz")
    motion = np.random.default_rng(0).random((60, 3))
    pd.DataFrame(motion, columns=["trans_x", "trans_y", "trans_z"]).to_csv(
        "confounds.tsv", sep="\t", index=False
    )
    pd.DataFrame({"condition": ["face", "house"] * 30, "run": np.arange(60) // 10}).to_csv(
        "labels.csv"
    )
    for side in "LR":
        arrays = map(
            nib.gifti.GiftiDataArray, [sheet().coordinates, sheet().faces], ["pointset", "triangle"]
        )
        nib.GiftiImage(darrays=list(arrays)).to_filename(f"{side}.surf.gii")
        write_gifti(f"{side}.func.gii", smooth_noise((90,), 20))
    cifti_run().to_filename("rest.dtseries.nii")
    shutil.copytree(hcp_tree, "HCP_1200")
    volumes, table = 1000 + smooth_noise(shape, 60), miniatures.confounds_table(100)
    miniatures.fmriprep(Path("derivatives/fmriprep"), volumes, AFFINE, np.ones(shape, bool), table)
    miniatures.yale(tmp_path)
    miniatures.oasis(tmp_path / "oasis1", range(1, 30))
    monkeypatch.setenv("NILEARN_DATA", str(tmp_path))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda p: p.name
)
def test_the_code_runs(page, study):
    names = {}
    for language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(code, names)
        else:
            for line in code.replace("\\\n", "").splitlines():
                words = shlex.split(line, comments=True)
                assert not words or not words[0].endswith("nirena") or main(words[1:]) == 0, line
    plt.close("all")


def test_the_api_page_lists_exactly_what_is_public():
    names = {path.stem for path in (ROOT / "nirena").glob("[a-z]*") if path.name != "py.typed"}
    modules = [nirena, *(importlib.import_module(f"nirena.{name}") for name in names)]
    public = {name for module in modules for name in module.__all__}
    assert set(re.findall(r"^\| `(\w+)\(", (ROOT / "docs/api.md").read_text(), re.M)) == public


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_option_has_a_line_of_help():
    (commands,) = (a.choices for a in build_parser()._actions if a.dest == "command")
    assert [a.dest for each in commands.values() for a in each._actions if not a.help] == []
