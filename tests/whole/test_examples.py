"""Every example, experiment and benchmark runs, on miniature or quick inputs."""

import re
import runpy
import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import miniatures
import numpy as np
import pandas as pd
import pytest
from helpers import module

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def script(tmp_path, monkeypatch, capsys):
    def run(name, *args):
        path = EXAMPLES / name
        monkeypatch.chdir(tmp_path)
        monkeypatch.syspath_prepend(path if path.is_dir() else path.parent)
        monkeypatch.setattr(sys, "argv", [name, *map(str, args)])
        with warnings.catch_warnings(action="ignore"):
            runpy.run_path(str(path), run_name="__main__")
        plt.close("all")
        return capsys.readouterr().out

    return run


@pytest.fixture(scope="module")
def folders(tmp_path_factory, hcp_tree):
    root = tmp_path_factory.mktemp("miniatures")
    miniatures.oasis(root / "oasis1", range(1, 60))
    return {"hcp": hcp_tree, "oasis": root, "yale": miniatures.yale(root)}


def figures(text):
    return [float(number) for number in re.findall(r"-?\d+\.\d+", text)]


def test_oasis(script, folders, tmp_path):
    miniatures.put(tmp_path / "mask.nii", np.ones(miniatures.SHAPE, "u1"))
    options = "--n-subjects", 40, "--n-permutations", 39, "--mask", tmp_path / "mask.nii"
    said = script("oasis_age_and_sex.py", "--data-dir", folders["oasis"], *options)
    years, p_of_age, accuracy, p_of_sex = figures(said)
    assert years > -3 and accuracy > 0.9 and p_of_age == p_of_sex == 0.025


def test_hcp(script, hcp_tree):
    assert min(figures(script("hcp_task_decoding.py", "--data-dir", hcp_tree))) > 0.9
    assert "3 components from 8 runs" in script(
        "hcp_rest_ica.py", "--data-dir", hcp_tree, "--n-components", 3
    )


@pytest.mark.parametrize("name", ["2_decoding", "6_ica"])
def test_simulations(script, name):
    assert min(figures(script(f"simulated_{name}.py"))) > 0.75


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("1_parcellate", "100 volumes of 200 parcels"),
        ("3_export", "difference: 0.0000"),
        ("4_atlas", "LH_Net1_1"),
        ("5_study", "3 connectomes"),
    ],
)
def test_the_gallery(script, name, words):
    assert words in script(f"simulated_{name}.py")


@pytest.mark.parametrize(
    ("name", "dataset"),
    [
        ("denoising", None),
        ("distortion", None),
        ("distortion", "hcp"),
        ("complexity", None),
        ("face_recognition", "yale"),
        ("time_budget", None),
        ("time_budget", "oasis"),
        ("time_budget", "hcp"),
        ("ica_agreement", None),
        ("ica_agreement", "hcp"),
    ],
)
def test_the_papers_experiments(script, folders, name, dataset):
    options = [f"--{dataset}", folders[dataset]] if dataset else []
    options += {"oasis": ["--n-subjects", 30], "hcp": ["--n-subjects", 2]}.get(dataset, [])
    script(f"paper/{name}.py", "--quick", *options)
    table = pd.read_csv(f"nirena_output/{name}.tsv", sep="\t")
    assert table["method"].nunique() >= 9
    assert np.isfinite(table[table["method"] == "ReNA"].select_dtypes("number")).all(axis=None)


def test_the_picture_of_the_ratios_takes_medians_and_misses_no_row(script, tmp_path, monkeypatch):
    rows = re.findall(r'^    "(.*?)": ', (EXAMPLES / "benchmarks/ratios.py").read_text(), re.M)
    lines = [f"| {name} | 4.0x (1 s against 4 s) |" for name in rows[1:]]
    (tmp_path / "printed.txt").write_text("\n".join(lines))
    with pytest.raises(SystemExit, match="has no row"):
        script("benchmarks/ratios.py", "printed.txt", "ratios.png")

    lines += [f"| {rows[0]} | {times} times (of the peer's) |" for times in (9, 2, 1)]
    (tmp_path / "printed.txt").write_text("\n".join(lines))
    drawn = []
    monkeypatch.setattr(
        plt.Figure, "savefig", lambda figure, *_, **__: drawn.append(figure.axes[0])
    )
    script("benchmarks/ratios.py", "printed.txt", "ratios.png")
    texts = [text.get_text().strip() for text in drawn[0].texts]
    assert texts == ["2.0× slower", *["4.0×"] * (len(rows) - 1)]


@pytest.mark.skipif(sys.platform != "linux", reason="reads memory from /proc")
@pytest.mark.slow
def test_the_benchmark_command(script):
    module("higra")
    assert script("benchmarks", "arrays", "shapes", "--quick").count("against") > 20
