import io
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from helpers import count_volume_pieces, values
from numpy.testing import assert_allclose, assert_array_equal

from nirena import Parcellation
from nirena._cli import commands, main


@pytest.fixture(autouse=True)
def folder(tmp_path, run_file, mask, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mask.to_filename("mask.nii")


def nirena(line):
    return main(line.split())


def test_parcellate_then_extract_equals_the_python_api(run):
    table = pd.DataFrame(np.random.default_rng(0).random((40, 3)), columns=list("abc"))
    table.to_csv("c.csv", index=False)
    np.savetxt("keep.txt", np.arange(2, 40), "%d")
    given = "--confounds c.csv --confound-columns a c --sample-mask keep.txt"
    settings = "--mask mask.nii --method rena --detrend --smoothing-fwhm 4 --target-affine 4"
    assert (
        nirena(f"parcellate run.nii.gz -o out/p.nii.gz --n-parcels 20 {settings} {given} --report")
        == 0
    )
    assert nirena(f"extract out/p.nii.gz run.nii.gz -o s.tsv --standardize {given}") == 0
    fit = Parcellation(
        20,
        mask="mask.nii",
        method="rena",
        detrend=True,
        smoothing_fwhm=4,
        target_affine=4 * np.eye(3),
        standardize=True,
    )
    expected = fit.fit_transform(run, confounds=table[["a", "c"]], sample_mask=np.arange(2, 40))
    assert_array_equal(values(nib.load("out/p.nii.gz")), values(fit.labels_img_))
    assert_allclose(pd.read_csv("s.tsv", sep="\t")[fit.lut_["name"]], expected, atol=1e-6)
    assert os.path.getsize("out/p.html") > 10_000


def test_saved_cleaning_can_be_switched_off(run):
    cleaning = "--standardize --high-pass 0.01 --t-r 2"
    assert nirena(f"parcellate --mask mask.nii run.nii.gz -o p.nii --n-parcels 1 {cleaning}") == 0
    assert nirena("extract p.nii run.nii.gz -o s.tsv --standardize none --high-pass 0") == 0
    inside = values(nib.load("mask.nii")) > 0
    assert_allclose(pd.read_csv("s.tsv")["parcel_1"], values(run)[inside].mean(axis=0), rtol=1e-5)


def test_extract_writes_a_file_for_each_run(run, capsys):
    run.slicer[..., :7].to_filename("short.nii")
    assert (
        nirena("extract mask.nii run.nii.gz gone.nii short.nii -o s/{name}.tsv --on-error skip")
        == 0
    )
    assert [len(pd.read_csv(f"s/{name}.tsv")) for name in ("run", "short")] == [40, 7]
    assert "gone.nii does not exist" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("parcellate gone.nii -o p.nii", "gone.nii does not exist"),
        ("parcellate run.nii.gz -o p.txt", "End its name in"),
        ("parcellate run.nii.gz -o mask.nii", "--overwrite"),
        ("parcellate run.nii.gz -o run.nii.gz --overwrite", "is an input"),
        ("parcellate run.nii.gz -o p.nii --n-parcels 0", "n_parcels must"),
        ("parcellate run.nii.gz -o p.nii --mask run.nii.gz", "holds 40 maps"),
        ("parcellate run.nii.gz -o p.nii --confounds mask.nii", "not a text table"),
        ("extract mask.nii run.nii.gz -o mask.tsv --overwrite", "is for the parcels' names"),
        ("extract mask.nii run.nii.gz -o s.tsv --high-pass 128 --t-r 2", "in hertz"),
        ("extract mask.nii run.nii.gz -o s.tsv --target-affine 0", "invertible"),
        ("extract mask.nii mask.nii -o s.tsv --low-pass 0.1 --t-r 2", "1 volumes of mask.nii"),
        ("extract mask.nii run.nii.gz run.nii.gz -o s.tsv", "{name}"),
        ("extract mask.nii run.nii.gz -o s.ptseries.nii", "needs CIFTI"),
    ],
)
def test_a_mistake_gives_one_line(line, message, capsys):
    assert nirena(line) == 1
    (said,) = (line for line in capsys.readouterr().err.splitlines() if "compiling" not in line)
    assert message in said


def test_progress_shows_on_a_terminal_only(capsys, monkeypatch):
    nirena("parcellate run.nii.gz -o compiled.nii")
    capsys.readouterr()
    nirena("parcellate run.nii.gz -o a.nii")
    assert not capsys.readouterr().err
    monkeypatch.setattr(
        sys, "stderr", type("Terminal", (io.StringIO,), {"isatty": lambda _: True})()
    )
    nirena("parcellate run.nii.gz -o b.nii")
    assert "40/40" in sys.stderr.getvalue()


def test_the_demo_says_that_it_is_simulated(capsys):
    assert nirena("demo") == 0
    assert "simulated" in capsys.readouterr().err
    assert count_volume_pieces(values(nib.load("nirena_demo/parcels.nii.gz"))) == 400
    assert pd.read_csv("nirena_demo/signals.tsv", sep="\t").shape == (60, 400)
    assert os.path.getsize("nirena_demo/parcels.png") > 10_000


def test_the_first_fit_runs_no_file_of_the_users_and_says_if_it_cannot_cache(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    Path("random.py").write_text("open('ran', 'w')")

    def compile_with(cache_path):
        listener = commands._Compiling(fitting=True)
        kernel = SimpleNamespace(stats=SimpleNamespace(cache_path=cache_path))
        listener.on_start(SimpleNamespace(data={"dispatcher": kernel}))
        return listener

    assert compile_with("cache")._helper.wait() == 0
    assert not Path("ran").exists() and "result is kept" in capsys.readouterr().err
    compile_with(None)
    assert "NUMBA_CACHE_DIR" in capsys.readouterr().err


def test_shared_names_are_told_apart_and_further_columns_stay_text(run_file, mask, tmp_path):
    labels = values(mask) * (1 + np.indices(mask.shape, "u1")[0] // 5)
    nib.Nifti1Image(labels, mask.affine).to_filename(tmp_path / "atlas.nii")
    rows = "index\tname\t=note\tshift", "1\tA\t=2+2\t-1.5", "2\tA\t@x\t3"
    (tmp_path / "atlas.tsv").write_text("\n".join(rows))
    assert main(f"extract {tmp_path}/atlas.nii {run_file} -o {tmp_path}/s.tsv".split()) == 0
    assert (tmp_path / "s.tsv").read_text().startswith("A_1\tA_2\n")

    atlas = Parcellation.load(tmp_path / "atlas.nii")
    assert list(atlas.get_feature_names_out()) == ["A_1", "A_2"]
    image, table, _ = atlas.save(tmp_path / "copy.nii")
    assert "'=note" in table.read_text() and "\t'=2+2\t-1.5\n" in table.read_text()
    assert Parcellation.load(image).lut_.equals(atlas.lut_)
