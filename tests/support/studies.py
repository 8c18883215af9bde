"""Small fMRIPrep folders in ``prep``, and their studies in ``out``."""

import json
import re
import shutil
import sys
from pathlib import Path

import miniatures
import pandas as pd
from helpers import smooth_noise, tool

from nirena.bids import run_study

SHAPE = 6, 6, 6
MNI = "space-MNI152NLin2009cAsym"


def add_run(name="sub-01_task-rest_run-1", space=MNI, n_volumes=60):
    seed = sum(map(ord, name)) + int(re.search(r"\d+", name)[0]) * 1000
    series = miniatures.one_run("prep", 100 + smooth_noise(SHAPE, n_volumes, seed), name, space)
    if "_ses-" in name:
        session = series.parent.with_name(re.search("ses-[^_]+", name)[0]) / "func"
        session.mkdir(parents=True, exist_ok=True)
        for path in series.parent.iterdir():
            path.rename(session / path.name)
    return series


def study(atlases="slabs.nii", **options):
    return run_study("prep", "out", atlases, **{"denoise": "simple", "report": False} | options)


def table(pattern, **options):
    (path,) = Path("out").glob(f"**/{pattern}")
    return pd.read_csv(path, sep="\t", **options)


def text_of(page):
    return " ".join(re.sub("<[^>]*>", " ", Path(page).read_text()).split())


def assert_valid(folder, least_files=4):
    """The validator's own exit code is not 0 if it finds an error."""
    program = shutil.which("bids-validator-deno", path=Path(sys.executable).parent)
    report = tool(program or "bids-validator-deno", folder, "--format", "json")
    findings = json.JSONDecoder().raw_decode(report)[0]
    assert [each for each in findings["issues"]["issues"] if each["severity"] == "error"] == []
    assert findings["summary"]["totalFiles"] >= least_files
