"""After a call, a folder equals a fresh call's, or the command names what differs."""

import itertools
import re
import shutil
import subprocess
import sys
from pathlib import Path

import miniatures
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from helpers import AFFINE, seeds, smooth_noise

from nirena._reading.reader import Reader
from nirena._study.records import ledger
from nirena.bids import load_study

SHAPE = 6, 6, 6
NAMING = "also holds|from an earlier call|no longer in the input|are from before these results"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_atlas("atlas.nii", 0)
    for subject in "12":
        add_run(f"sub-0{subject}_task-rest_run-1", int(subject))


def write_atlas(path, axis):
    nib.Nifti1Image(1 + np.indices(SHAPE, "i2")[axis] // 2, AFFINE).to_filename(path)


def add_run(name, seed):
    return miniatures.one_run("prep", 100 + smooth_noise(SHAPE, 60, seed), name)


def edit_confounds(path, column="csf", values=None):
    table = pd.read_csv(path, sep="\t")
    table[column] = table[column].to_numpy()[::-1] ** 2 if values is None else values
    table.to_csv(path, sep="\t", index=False)


def contents(folder):
    paths = (path for path in Path(folder).rglob("*") if path.is_file())
    files = {str(path.relative_to(folder)): path.read_bytes() for path in paths}
    return {name: content for name, content in files.items() if ".nirena" not in name}


def differing(nirena, line):
    """The files of ``out`` that a fresh call would not write so."""
    shutil.rmtree("fresh", ignore_errors=True)
    nirena(re.sub(r"\bout\b", "fresh", line))
    ours, fresh = contents("out"), contents("fresh")
    return sorted(name for name in ours | fresh if ours.get(name) != fresh.get(name))


def kill(nirena, line, n_writes):
    """The command dies at one of its writes, and has no chance to tidy up."""
    count = itertools.count()
    write = ledger.write_file

    class Killed(BaseException):
        pass

    def dying(path, content):
        if next(count) == n_writes:
            raise Killed
        write(path, content)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ledger, "write_file", dying)
        try:
            nirena(line, None)
        except Killed:
            return True
    return False


def disturb(rng):
    """One thing that may happen between two calls."""

    def some(folder, pattern):
        paths = sorted(p for p in Path(folder).rglob(pattern) if p.is_file())
        return [paths[rng.integers(len(paths))]] if paths else []

    event = rng.choice(["add", "add", "remove", "confounds", "atlas", "lose", "edit", "nothing"])
    if event == "add":  # or replace
        add_run(f"sub-0{rng.integers(1, 4)}_task-rest_run-{rng.integers(1, 3)}", rng.integers(999))
    if event == "remove" and len(list(Path("prep").iterdir())) > 1:
        shutil.rmtree(rng.choice(sorted(Path("prep").iterdir())))
    for path in some("prep", "*.tsv") * (event == "confounds"):
        edit_confounds(path)
    if event == "atlas":
        write_atlas("atlas.nii", rng.integers(3))
    for path in some("out", "*.*s*") * (event == "lose"):
        path.unlink()
    for path in some("out", "*.tsv") * (event == "edit"):
        path.write_text(path.read_text().replace("1", "2"))
    return event


COMMANDS = {
    "study": "study prep out --atlas atlas.nii",
    "adapted": "study prep out --atlas atlas.nii --adapt",
    "extract": "extract atlas.nii prep -o out --connectome",
    "adapt": "adapt atlas.nii prep -o out",
}


@pytest.mark.parametrize("seed", seeds(1))
@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.slow
def test_random_histories(command, seed, nirena):
    rng = np.random.default_rng([seed, list(COMMANDS).index(command)])
    options = "--denoise simple"
    n_equal = 0
    for _ in range(8):
        if rng.random() < 0.3:
            choices = "simple", "scrubbing --fd-threshold 0.39", "simple --detrend"
            options = f"--denoise {rng.choice(choices)}"
        line = f"{COMMANDS[command]} {options}"
        print(disturb(rng), line)
        if rng.random() < 0.4:
            subject = rng.choice(sorted(path.name for path in Path("prep").iterdir()))
            level = "participant" if "--atlas" in line else ""
            nirena(f"{line} {level} --overwrite --participant-label {subject}", None)
        if rng.random() < 0.4:
            kill(nirena, f"{line} --overwrite", rng.integers(25))

        before = contents("out")
        code, said = nirena(line, None)
        if code:
            assert "--overwrite" in said
            assert contents("out") == before
            said = nirena(f"{line} --overwrite")
        names = differing(nirena, line)
        n_equal += all(re.match("sub-.._seg.*html", name) for name in names)
        assert not names or re.search(NAMING, said), names
        for subject in {name[:6] for name in names if name.startswith("sub-")}:
            assert subject in said, names
    assert n_equal


@pytest.mark.slow
def test_a_kill_at_every_write_is_made_good(nirena):
    line = "study prep out --atlas atlas.nii --no-report --denoise"
    nirena(f"{line} simple")
    shutil.copytree("out", "first")
    assert differing(nirena, f"{line} simple --detrend")
    expected = contents("fresh")
    for n_writes in itertools.count():
        shutil.rmtree("out")
        shutil.copytree("first", "out")
        if not kill(nirena, f"{line} simple --detrend --overwrite", n_writes):
            break
        nirena(f"{line} simple --detrend --overwrite")
        assert contents("out") == expected
    assert n_writes > 20


@pytest.mark.slow
def test_jobs_at_once(nirena):
    line = "study prep out {} --atlas atlas.nii --denoise simple"
    program = [Path(sys.executable).with_name("nirena"), *line.format("participant").split()]
    jobs = [subprocess.Popen([*program, "--participant-label", s]) for s in ("01", "02", "01")]
    assert [job.wait(120) for job in jobs] == [0, 0, 0]
    nirena(line.format("group"))
    assert differing(nirena, line.format("")) == []


def test_a_study_keeps_or_refuses_other_results(nirena):
    names = [f"atlas-Schaefer2018_desc-{count}Parcels_dseg.nii" for count in (100, 200)]
    for axis, name in enumerate(names):
        write_atlas(name, axis)
    line = "study prep out --no-report --denoise simple --atlas"
    nirena(f"{line} {names[0]} {names[1]}")
    first, second = (load_study("out", f"Schaefer2018{count}Parcels") for count in (100, 200))
    assert not np.allclose(first.connectomes, second.connectomes)

    before = contents("out")
    assert "another atlas" in nirena(f"{line} Schaefer2018100Parcels={names[1]}", 1)
    assert "detrend was False" in nirena(f"{line} {names[0]} --detrend", 1)
    assert "connectome is correlation" in nirena(f"{line} {names[0]} --connectome partial", 1)
    assert "mixture" in nirena(f"{line} {names[0]} --detrend --overwrite --participant-label 01", 1)
    assert "under 3 minutes" in nirena(f"{line} {names[0]} group --min-minutes 3", 1)
    assert contents("out") == before
    nirena(f"{line} {names[0]} --detrend --desc flat")
    assert before.items() <= contents("out").items()
    with pytest.raises(ValueError, match=r"choose among.*desc='flat'"):
        load_study("out")

    nirena(f"extract {names[0]} prep -o old --no-report")
    assert "would take their label" in nirena(f"extract {names[1]} prep -o old", 1)


def test_a_table_corrected_while_the_job_runs(nirena, monkeypatch):
    read = Reader.read

    def meanwhile(self, run, *args, **kwargs):
        if run.files:
            edit_confounds(run.files.confounds)
        return read(self, run, *args, **kwargs)

    line = "extract atlas.nii prep -o out --denoise simple --no-report"
    with monkeypatch.context() as patch:
        patch.setattr(Reader, "read", meanwhile)
        nirena(line)
    assert "up to date" not in nirena(line)
    assert differing(nirena, line) == []


def test_a_skipped_run_keeps_no_old_matrix(nirena):
    edit_confounds(next(Path("prep/sub-02").rglob("*.tsv")), "framewise_displacement", 9)
    line = "extract atlas.nii prep -o out --connectome --no-report --on-error skip --denoise"
    nirena(f"{line} simple")
    assert list(Path("out/sub-02").rglob("*relmat.tsv"))
    assert "Skipping sub-02" in nirena(f"{line} scrubbing")
    assert differing(nirena, f"{line} scrubbing") == []


def test_a_job_for_one_subject_leaves_the_groups_report_and_names_the_others(nirena):
    nirena("extract atlas.nii prep -o out")
    report = Path("out/seg-atlas_report.html").read_bytes()
    write_atlas("atlas.nii", 1)
    said = nirena("extract atlas.nii prep -o out --participant-label 01")
    assert re.search("sub-02.*another atlas", said)
    assert Path("out/seg-atlas_report.html").read_bytes() == report


def test_adapt_does_what_is_missing(nirena):
    nirena("adapt atlas.nii prep -o out --participant-label 01")
    (first,) = Path("out").rglob("*.nii.gz")
    written = first.stat().st_mtime_ns
    nirena("adapt atlas.nii prep -o out")
    assert first.stat().st_mtime_ns == written
    assert differing(nirena, "adapt atlas.nii prep -o out") == []

    nirena("extract out prep -o signals --connectome partial")
    methods = Path("signals/seg-atlasAdapted_report.html").read_text().partition("Methods")[2]
    assert "Each subject had their own atlas" in methods
    assert "partial correlation" in methods
    assert "sub-02" not in methods


def test_new_group_maps_take_the_old_subjects_maps_with_them(nirena):
    line = "ica prep -o out --n-components 2 --n-parcels 20 --dual-regression"
    nirena(line)
    assert "up to date" in nirena(line)
    nirena(f"{line} --participant-label 01 --overwrite")
    assert differing(nirena, f"{line} --participant-label 01") == []
