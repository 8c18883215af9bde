"""The runs that were meant are those used and those named, and results outlive their editors."""

import json
import os
import re
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import miniatures
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from helpers import AFFINE, broken_link, cifti_run, seeds, sheet, smooth_noise
from numpy.testing import assert_allclose, assert_array_equal
from studies import MNI, SHAPE, add_run, assert_valid, study, text_of

from nirena import Parcellation
from nirena.bids import find_runs, load_study, run_study

pytestmark = pytest.mark.filterwarnings("ignore")
STUDY = "study prep out --atlas slabs.nii --denoise simple"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nib.Nifti1Image(1 + np.indices(SHAPE, "i2")[0] // 2, AFFINE).to_filename("slabs.nii")


def add_runs(subjects="12", runs="12"):
    names = [f"sub-0{subject}_task-rest_run-{run}" for subject in subjects for run in runs]
    for name in names:
        add_run(name)
    return names


def files_of(name, pattern="*"):
    return sorted(Path("prep").rglob(f"{name}_{pattern}"))


def results():
    paths = Path("out").glob("sub-*/**/*.*")
    return {path: path.read_bytes() for path in paths}


def load_with_warnings():
    with warnings.catch_warnings(record=True, action="always") as caught:
        return load_study("out"), " ".join(str(each.message) for each in caught)


def damage(name, kind):
    """Returns words that the true reason has."""
    (series,) = files_of(name, "*bold.nii.gz")
    if kind == "series":
        series.unlink()
        return "series is missing"
    if kind == "all but the table":
        for path in files_of(name, "space*"):
            path.unlink()
        return "series is missing"
    if kind in ("mask", "confounds"):
        files_of(name, f"*{kind}*")[0].unlink()
        return f"{kind}.* does not exist"
    if kind == "cut short":
        series.write_bytes(series.read_bytes()[:20_000])
        return "cannot be read"
    if kind == "link":
        series.unlink()
        broken_link(series)
        return "link whose content is absent"
    for path in files_of(name, "space*"):
        path.rename(path.with_name(path.name.replace(MNI, f"{MNI}_{kind}")))
    return f"only in MNI152NLin2009cAsym:{kind}"


DAMAGE = (
    "series",
    "all but the table",
    "mask",
    "confounds",
    "cut short",
    "link",
    "res-1",
    "cohort-2",
)


@pytest.mark.parametrize("seed", seeds(2))
@pytest.mark.parametrize("command", ["study", "levels", "extract", "atlas"])
def test_the_runs_that_were_meant_are_those_used_and_those_named(command, seed, nirena):
    rng = np.random.default_rng([seed, len(command)])
    meant = add_runs("1234")
    lost = {name: damage(name, rng.choice(DAMAGE)) for name in rng.choice(meant[1:], 4, False)}
    Path("prep/sub-05/anat").mkdir(parents=True)
    lost["sub-05"] = "no functional run"

    options = "--space MNI152NLin2009cAsym:nifti --denoise simple --on-error skip"
    if command == "atlas":
        said = nirena(f"atlas prep -o out/a.nii --n-parcels 6 --networks none {options}")
    elif command == "extract":
        said = nirena(f"extract slabs.nii prep -o out {options}")
    elif command == "levels":
        said = nirena(f"{STUDY} {options} participant") + nirena("study prep out group")
    else:
        said = nirena(f"{STUDY} {options}")

    (report,) = Path("out").glob("*.html")
    rows = re.findall(
        r'<tr><td title="[^"]*?(sub-\d+(?:_task-rest_run-\d)?)[^"/\\]*">(.*?)</tr>',
        report.read_text(),
    )
    assert sorted(name for name, _ in rows) == sorted({*meant, *lost})
    for name, row in rows:
        assert bool(re.search(f"Left out: .*{lost.get(name, '')}", row)) == (name in lost), row
        assert name in said or name not in lost

    if command in ("study", "levels"):
        loaded = load_study("out")
        table = pd.read_csv("out/atlas-slabs_qc.tsv", sep="\t")
        assert set(table["name"][table["left_out"].notna()]) == set(lost)
        assert loaded.quality["name"].tolist() == table["name"].tolist()
        assert loaded.index["n_runs"].sum() == len(set(meant) - set(lost))


@pytest.mark.parametrize(
    "line", [STUDY, "atlas prep -o a.nii", "ica prep -o out", "extract slabs.nii prep -o out"]
)
def test_every_missing_series_is_named_before_any_work(line, nirena):
    for name in add_runs()[1:3]:
        damage(name, "series")
    said = nirena(line, 1)
    assert re.search("sub-01_task-rest_run-2, sub-02_task-rest_run-1.*--on-error skip", said)
    assert not Path("out").exists()


def test_the_group_tells_a_failed_job_from_one_that_has_not_run(nirena):
    add_runs("123", "1")
    damage("sub-02_task-rest_run-1", "series")
    nirena(f"{STUDY} participant --participant-label 01")
    nirena(f"{STUDY} participant --participant-label 02", 1)
    said = nirena("study prep out group")
    assert "sub-03_task-rest_run-1 have no results yet" in said
    assert "Skipping sub-02_task-rest_run-1: the series is missing" in said

    add_run("sub-02_task-rest_run-1")
    nirena(STUDY)
    assert load_study("out").quality["left_out"].isna().tolist() == [True] * 3


def test_chosen_subjects_are_a_whole_study(nirena):
    add_runs("12", "1")
    assert "sub-02" not in nirena(f"{STUDY} --participant-label 01")
    assert "sub-02" not in text_of("out/atlas-slabs_report.html")


@pytest.mark.parametrize("folder", ["prep/sub-02", "prep/sub-02/func"])
def test_a_folder_that_may_not_be_read_is_an_error_and_costs_nothing(folder, nirena, monkeypatch):
    add_runs()
    nirena(STUDY)
    before = results()
    listdir = os.listdir

    def refusing(path):
        if Path(path) == Path(folder).absolute():
            raise PermissionError(13, "Permission denied")
        return listdir(path)

    monkeypatch.setattr(os, "listdir", refusing)
    assert f"{Path(folder)} cannot be read" in nirena(f"{STUDY} --overwrite --on-error skip", 1)
    nirena(f"{STUDY} participant --participant-label 01 --overwrite")
    assert results() == before


@pytest.mark.parametrize("kind", ["cut short", "confounds", "link"])
@pytest.mark.parametrize(
    "line",
    [
        STUDY,
        f"{STUDY} --adapt",
        "extract slabs.nii prep -o out --connectome --denoise simple",
        "adapt slabs.nii prep -o out --denoise simple",
    ],
)
def test_nothing_is_deleted_because_it_could_not_be_read(line, kind, nirena):
    line += " --no-report" * (not line.startswith("adapt"))
    add_runs("12", "1")
    nirena(line)
    before = results()
    damage("sub-02_task-rest_run-1", kind)
    assert re.search("also holds.*sub-02", nirena(f"{line} --on-error skip --overwrite"))
    assert results() == before
    if line.startswith("study"):
        assert load_study("out").subjects == ["01"]


def test_archived_series_are_named_and_are_no_error(nirena):
    add_runs("12", "1")
    nirena(STUDY)
    damage("sub-02_task-rest_run-1", "series")
    for more in "", "--overwrite", "":
        assert "no longer in the input folder" in nirena(f"{STUDY} {more}")
        assert load_study("out").quality["left_out"].notna().tolist() == [False, True]


def test_a_second_file_of_a_run_is_named():
    series = add_run()
    nib.load(series).to_filename(series.with_suffix(""))
    with pytest.warns(UserWarning, match=r"bold.nii.gz is a second file for .*bold.nii, which"):
        assert len(find_runs("prep")) == 1


def test_reconstructions_of_one_scan_are_kept_apart():
    for name in "01_task-rest", "01_task-rest_rec-moco", "02_task-rest_rec-moco_run-1":
        add_run(f"sub-{name}")
    with pytest.warns(UserWarning, match="sub-01_task-rest: one scan has several"):
        study()
    index = load_study("out").index
    assert index["minutes"].tolist() == [2, 2, 2]
    assert index["rec"].fillna("").tolist() == ["", "moco", ""]


def test_a_native_series_finds_a_mask_of_the_space_run():
    series = add_run(space="space-run")
    series.rename(series.with_name(series.name.replace("_space-run", "")))
    (run,) = find_runs("prep")
    assert "space-run" in run.mask.name
    assert Parcellation(4).fit([run]).sizes_.sum() == np.prod(SHAPE)


def resave(path, how):
    if how == "deleted":
        path.unlink()
    elif how == "windows":
        path.write_bytes(b"\xef\xbb\xbf" + re.sub(b"\r?\n", b"\r\n", path.read_bytes()))
    elif path.suffix == ".json":
        path.write_text(json.dumps(json.loads(path.read_text()), indent=4))
    else:
        table = pd.read_csv(path, sep="\t")
        table.to_csv(path, sep="\t", index=False, float_format="%.12E", encoding="utf-16")


@pytest.mark.parametrize(
    ("how", "pattern"),
    [
        ("windows", "**/*.[tj]s*"),
        ("spreadsheet", "sub-*/func/*stat*"),
        ("deleted", "sub-*/func/*run-*"),
        ("deleted", "sub-*/func/*relmat*"),
    ],
)
def test_results_stay_while_their_numbers_are_there(how, pattern, nirena, opened):
    add_runs()
    study()
    expected = load_study("out").connectomes
    for path in Path("out").glob(pattern):
        resave(path, how)
    opened.clear()

    loaded, said = load_with_warnings()
    assert_allclose(loaded.connectomes, expected, atol=1e-6)
    assert said == nirena("study prep out group") == ""
    if how != "deleted":
        for path in Path("prep").rglob("*.[tj]s*"):
            resave(path, "windows")
        study()
    assert opened == []


def test_numbers_that_were_changed_are_never_used():
    add_runs()
    study()
    expected = load_study("out").connectomes
    for path in Path("out").glob("sub-0*/func/*relmat.tsv"):
        path.write_text(path.read_text().replace("\t1", "\t0.5"))
    next(Path("out").glob("sub-02/func/*timeseries.tsv")).unlink()

    loaded, said = load_with_warnings()
    assert_allclose(loaded.connectomes, expected[:1], atol=1e-6)
    assert re.search("sub-02.*left out.*sub-01.*changed since", said)
    assert loaded.quality["left_out"].notna().tolist() == [False, False, True, True]


def test_another_version_reads_and_writes_nothing(monkeypatch):
    add_runs()
    study(report=True)
    expected = load_study("out").connectomes
    for module in "_arguments.sentences", "_results.sidecars":
        monkeypatch.setattr(f"nirena.{module}.version", lambda name: "99.0")
    assert study(report=True) == run_study("prep", "out", None, level="group") == []
    assert_array_equal(load_study("out").connectomes, expected)


def test_records_without_steps_give_the_same_methods(nirena):
    add_runs()
    line = f"{STUDY} --detrend --low-pass 0.2 --confound-columns std_* --smoothing-fwhm 4"
    nirena(line)
    expected = text_of("out/atlas-slabs_report.html")
    for path in Path("out/.nirena").rglob("runs/*.json"):
        record = json.loads(path.read_text())
        del record["findings"]["steps"]
        path.write_text(json.dumps(record))
    Path("out/atlas-slabs_report.html").unlink()
    nirena(line)
    own_mask = "Only what lay in the run&#x27;s own mask was used. "
    assert text_of("out/atlas-slabs_report.html") == expected.replace(own_mask, "")


@pytest.mark.parametrize(
    "change",
    [
        "--denoise scrubbing",
        "--detrend",
        "--adapt",
        "--connectome partial",
        "--confound-columns std*",
    ],
)
def test_results_without_their_records_are_not_replaced_unasked(change, nirena):
    add_runs("1")
    nirena(f"{STUDY} --no-report")
    before = results()
    shutil.rmtree("out/.nirena")
    assert "--overwrite" in nirena(f"{STUDY} --no-report {change}", 1)
    nirena(f"{STUDY} --no-report")
    assert results() == before


@pytest.mark.parametrize("part", [None, "made_from", "findings", "files"])
def test_a_hollow_record_is_made_again(part, nirena):
    add_runs("12", "1")
    nirena(f"{STUDY} --no-report")
    before = results()
    for path in sorted(Path("out/.nirena").rglob("*.json")):
        record = json.loads(path.read_text())
        path.write_text(json.dumps(record | {part: {}} if part else {}))
        if "sub-01" in path.name:
            loaded, said = load_with_warnings()
            assert loaded.subjects == ["01", "02"] or "sub-01" in said
        nirena(f"{STUDY} --no-report")
        assert results() == before
        assert load_study("out").subjects == ["01", "02"]


def test_gaps_in_what_scrubbing_and_minutes_need_are_told(nirena):
    series = add_run()
    (path,) = Path("prep").rglob("*.tsv")
    table = pd.read_csv(path, sep="\t").assign(framewise_displacement=np.nan)
    table.to_csv(path, sep="\t", index=False, na_rep="n/a")
    series.with_name(series.name.replace(".nii.gz", ".json")).write_text(
        '{"RepetitionTime": "n/a"}'
    )

    said = nirena(f"{STUDY} --denoise scrubbing")
    assert "no value for framewise_displacement" in said
    assert "RepetitionTime 'n/a'" in said
    assert "displacement above" not in text_of("out/atlas-slabs_report.html")


def test_the_true_reason_for_no_qcfc(nirena):
    for subject in range(1, 21):
        add_run(f"sub-{subject:02}_task-rest", n_volumes=8)
    for path in Path("prep").rglob("*.tsv"):
        path.unlink()
    nirena("study prep out --atlas slabs.nii")
    assert "displacement of 20 of the 20 subjects is not known" in text_of(
        "out/atlas-slabs_report.html"
    )


def test_coverage_warnings_name_their_atlas(nirena):
    series = add_run()
    values = nib.load(series).get_fdata(dtype="f4")
    values[:2] = 0
    miniatures.put(series, values)
    said = nirena(f"{STUDY} --no-report --atlas A1=slabs.nii A2=slabs.nii")
    assert "parcels of the atlas A1" in said and "parcels of the atlas A2" in said


def test_a_native_study_is_valid_with_and_without_adapting():
    add_run(space="space-T1w")
    study()
    assert_valid("out", least_files=1)  # BIDS has names for none of its results
    study(adapt=True, desc="own")
    assert_valid("out", least_files=3)


def test_an_atlas_keeps_its_licence_and_its_reference():
    add_run()
    shutil.copy("slabs.nii", name := "atlas-Slabs_space-MNI152NLin2009cAsym_res-3_dseg.nii")
    Path("atlas-Slabs_description.json").write_text('{"License": "CC0"}')
    Path("atlas-Slabs_dseg.json").write_text('{"SpatialReference": "https://example.org/t1.nii"}')
    study([name, "Plain=slabs.nii"])

    def key(pattern, name):
        return json.loads(next(Path("out").rglob(pattern)).read_text()).get(name)

    assert key("atlas-Slabs_description.json", "License") == "CC0"
    assert key("atlas-Plain_description.json", "License").startswith("Unknown")
    assert key("*Slabs_dseg.json", "SpatialReference") == "https://example.org/t1.nii"
    assert key("*Plain_dseg.json", "SpatialReference") is None


def test_a_cifti_study_draws_the_cortex_on_the_given_meshes():
    stem = Path("prep/sub-01/func/sub-01_task-rest")
    miniatures.put(Path(f"{stem}_space-fsLR_den-91k_bold.dtseries.nii"), cifti_run(60))
    meshes = sheet(), sheet()
    Parcellation(8, mesh=meshes).fit(cifti_run(60)).save("a.dlabel.nii")
    for level, atlas in (None, "a.dlabel.nii"), ("group", None):
        run_study("prep", "out", atlas, mesh=meshes, level=level)
        page = Path("out/atlas-a_report.html").read_text()
        assert 'alt="The parcels"' in page and "--mesh" not in page


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
def test_too_many_parcels_are_refused_at_once():
    shape = 40, 40, 30
    miniatures.one_run("prep", 100 + smooth_noise(shape, 5))
    labels = np.arange(1, 48_001, dtype="i4").reshape(shape)
    nib.Nifti1Image(labels, AFFINE).to_filename("many.nii")
    code = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2); "
        "from nirena._cli import main; main('study prep out --atlas many.nii'.split())"
    )
    said = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert "48,000 parcels" in said and "can have 3 GB" in said
    assert not Path("out").exists()


def test_each_reason_is_the_runs_own(nirena):
    add_runs("123", "1")
    damage("sub-01_task-rest_run-1", "mask")
    damage("sub-02_task-rest_run-1", "confounds")
    said = nirena(f"{STUDY} --on-error skip --no-report")
    assert re.search("Skipping sub-02.*confounds", said) and "Likewise" not in said
    assert "steady state" in nirena("study prep raw --atlas slabs.nii --on-error skip --no-report")


def test_a_limit_for_some_subjects_and_a_run_without_parcels_are_named(nirena):
    add_runs("12", "1")
    mask = np.zeros(SHAPE, "u1")
    mask[:, 0, 0] = 1
    miniatures.put(files_of("sub-02_task-rest_run-1", "*mask*")[0], mask)
    assert "covers no parcel" in nirena(f"{STUDY} --no-report")
    said = nirena(f"{STUDY} participant --participant-label 01 --min-minutes 3")
    assert re.search("sub-02.*they count, with under 3 minutes", said)
