"""The scores and the report that follow a label image: stopped commands, and outdated files."""

from pathlib import Path

import miniatures
import pytest

from nirena import Parcellation, learn_atlas
from nirena._cli import atlas, labels
from nirena.bids import find_runs

ATLAS = "atlas prep -o out/a.nii.gz --n-parcels 12 --networks 2"
COMMANDS = {
    "atlas": f"{ATLAS} --validate",
    "parcellate": "parcellate prep -o out/a.nii.gz --n-parcels 12 --report",
    "adapt": "adapt fine.nii prep -o out/a.nii.gz --report",
    "coarsen": "coarsen fine.nii prep -o out/a.nii.gz --n-parcels 5 --report",
}
PAGE = b"<!DOCTYPE html><title>Parcellation report</title>"


@pytest.fixture
def nirena(nirena, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "sub-01_task-rest", "sub-02_task-rest":
        series = miniatures.one_run("prep", 100 + miniatures.noise(name, 40), name)
    Parcellation(12).fit(series).save("fine.nii")
    return nirena


@pytest.fixture
def quick_pages(monkeypatch):
    for module in atlas, labels:
        monkeypatch.setattr(module, "report_page", lambda *args: PAGE)


def stop(nirena, line, step="report_page"):
    def ctrl_c(*args):
        raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch:
        for module in atlas, labels, atlas.validation:
            patch.setattr(module, step, ctrl_c, raising=False)
        nirena(line, 130)


def files():
    return {path.name: path.read_bytes() for path in Path("out").iterdir()}


@pytest.mark.parametrize(
    ("command", "step"), [("atlas", "validate"), *((name, "report_page") for name in COMMANDS)]
)
def test_the_same_command_finishes_a_stopped_one(nirena, quick_pages, command, step):
    line = COMMANDS[command]
    stop(nirena, line, step)
    assert "exists" in nirena(f"{line} --detrend", 1)
    nirena(line)
    resumed = files()
    assert "exists" in nirena(line, 1)
    nirena(f"{line} --overwrite")
    assert "a.html" in resumed and resumed == files()
    assert not any(name.startswith(".") for name in resumed)


@pytest.mark.parametrize("name", ["a.html", "a.tsv", "a_validation.tsv"])
def test_finishing_replaces_nobody_elses_file(nirena, name):
    stop(nirena, COMMANDS["atlas"])
    Path("out", name).write_text("mine")
    before = files()
    assert f"{name} exists" in nirena(COMMANDS["atlas"], 1)
    assert files() == before


def test_old_scores_and_reports_are_removed_or_named(nirena):
    assert "look like lobes" in nirena(COMMANDS["atlas"])
    assert "look like lobes" in Path("out/a.html").read_text()
    with pytest.warns(UserWarning, match=r"a_validation.tsv and .*a.html may describe"):
        Parcellation.load("fine.nii").save("out/a.nii.gz", overwrite=True)

    line = f"{ATLAS} --overwrite --no-report --denoise simple"
    said = nirena(line)
    assert "may describe" not in said and "no confounds" not in said
    assert set(files()) == {"a.nii.gz", "a.tsv", "a.json"}
    Path("out/a.html").write_text("mine")
    assert "a.html may describe" in nirena(line)
    assert files()["a.html"] == b"mine"


def test_python_warns_of_a_folder_that_is_not_denoised(nirena, recwarn):
    learn_atlas(find_runs("prep", denoise="simple"), 12, networks=2)
    learn_atlas([run.img for run in find_runs("prep")], 12, networks=2)
    assert not any("no confounds" in str(warning.message) for warning in recwarn)
    with pytest.warns(UserWarning, match="no confounds are removed"):
        learn_atlas(find_runs("prep"), 12, networks=2)
