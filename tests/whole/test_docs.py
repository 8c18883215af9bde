"""The manual's Python and nirena commands run, and its API page lists all that is public."""

import importlib
import inspect
import os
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
import study_case
from helpers import AFFINE, cifti_run, module, sheet, smooth_noise, write_gifti
from isal import igzip

import nirena
from nirena._cli import main
from nirena._cli.parser import build_parser

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.M | re.S)
WITH_CODE = [page for page in PAGES if BLOCK.search(page.read_text())]


def write_runs(folder):
    runs = {"subject": ["01", "02", "03"], "t_r": 2, "age": [24, 31, 40]}
    runs["bold"] = ["sub-01_bold.nii.gz", "sub-02_bold.nii.gz", "bold.nii.gz"]
    runs["group"] = ["control", "patient", "control"]
    pd.DataFrame(runs).to_csv(folder / "runs.tsv", sep="\t", index=False)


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
    write_runs(Path())
    miniatures.yale(tmp_path)
    miniatures.oasis(tmp_path / "oasis1", range(1, 30))
    monkeypatch.setenv("NILEARN_DATA", str(tmp_path))


@pytest.fixture(scope="module")
def real_files(data, tmp_path_factory):
    """The same names for real data: whole-brain maps at 2 mm, an atlas, and a resting person.

    No real series in a template's space is at hand, so the folder is the study case at 4 mm.
    """
    folder = tmp_path_factory.mktemp("real")
    paths = sorted(data.glob("pain/*.nii.gz"), key=lambda path: path.name.partition("_")[2])
    maps = nib.concat_images(paths)
    volumes = maps.get_fdata(dtype="f4")
    by_name = {"bold": volumes, "sub-01_bold": volumes[..., :40], "sub-02_bold": volumes[..., 40:]}
    by_name["mask"] = (volumes != 0).all(axis=3).astype("u1")
    for name, each in by_name.items():
        content = nib.Nifti1Image(each, maps.affine).to_bytes()
        (folder / f"{name}.nii.gz").write_bytes(igzip.compress(content))
    shutil.copyfile(next(data.glob("atlases/schaefer_tian/*.nii.gz")), folder / "atlas.nii.gz")
    confounds = pd.read_csv(next(data.glob("confounds/*.tsv")), sep="\t")
    confounds.filter(regex="^trans_.$")[:80].to_csv(folder / "confounds.tsv", sep="\t", index=False)
    conditions = np.where([path.name.startswith("heat") for path in paths], "face", "house")
    labels = pd.DataFrame({"condition": conditions, "run": np.arange(80) // 20})
    labels.to_csv(folder / "labels.csv")

    series = []
    for side in "lr":
        series.append(nib.load(data / f"rest_group/sub-001_run-1_{side}h.mgz").get_fdata()[:, 0, 0])
        write_gifti(folder / f"{side.upper()}.func.gii", series[-1].astype("f4"))
        mesh = data / f"rest_group/{side}h.pial.fsaverage4.surf.gii"
        shutil.copyfile(mesh, folder / f"{side.upper()}.surf.gii")
    left, right = (
        nib.cifti2.BrainModelAxis.from_mask(np.ones(len(series[0])), f"Cortex{side}")
        for side in ("Left", "Right")
    )
    axes = nib.cifti2.SeriesAxis(0, 3, series[0].shape[1]), left + right
    nib.Cifti2Image(np.vstack(series).T, axes).to_filename(folder / "rest.dtseries.nii")
    write_runs(folder)
    study_case.write_study(data, folder / "derivatives/fmriprep", n_subjects=2, step=2)
    return folder


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("page", WITH_CODE, ids=lambda page: page.name)
def test_the_code_runs(page, study):
    run_blocks(page)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "page", [page for page in WITH_CODE if page.name != "datasets.md"], ids=lambda page: page.name
)
def test_the_code_runs_on_real_brains(page, real_files, tmp_path, monkeypatch):
    shutil.copytree(real_files, tmp_path / "work", copy_function=os.link)
    monkeypatch.chdir(tmp_path / "work")
    run_blocks(page)


def needs_hidimstat(block):
    _, code = block
    return "hidimstat" in code


def run_blocks(page):
    """Those that need hidimstat come last, so that the others have run if it is missing."""
    names = {}
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    for block in sorted(blocks, key=needs_hidimstat):
        if needs_hidimstat(block):
            module("hidimstat")
        language, code = block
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


def test_help_opens_with_signatures_that_can_be_read():
    modules = [nirena, *(getattr(nirena, name) for name in nirena._MODULES)]
    public = [getattr(module, name) for module in modules for name in module.__all__]
    methods = [getattr(each, name, each) for each in public for name in ("fit", "transform")]
    signatures = {each: str(inspect.signature(each)) for each in public + methods}
    unreadable = re.compile(r"ForwardRef|numpy\._typing|collections\.abc")
    assert [each for each, text in signatures.items() if unreadable.search(text)] == []
