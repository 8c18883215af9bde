"""Methods is true of the numbers, and whatever changes the numbers changes Methods."""

import html
import json
import re
from pathlib import Path

import miniatures
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from helpers import AFFINE, seeds, smooth_noise, values
from nilearn.image import smooth_img
from numpy.testing import assert_allclose
from scipy import fft
from studies import SHAPE, add_run

from nirena import Parcellation
from nirena._cli import main
from nirena.bids import load_study, run_study
from nirena.decomposition import ParcelICA

pytestmark = pytest.mark.filterwarnings("ignore")
N = 120
CENTRED = nib.affines.from_matvec(np.diag([3.0, 3, 3]), [-16.5, -15, -12])


@pytest.fixture(autouse=True)
def in_a_folder_without_pictures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *args, **kwargs: None)
    nib.Nifti1Image(1 + np.indices(SHAPE, "i2")[0] // 2, AFFINE).to_filename("slabs.nii")


@pytest.fixture
def bold():
    drift = np.linspace(0, 3, N, dtype="f4")
    path = "space-MNI152NLin6Asym_bold.nii"
    nib.Nifti1Image(100 + drift + smooth_noise((12, 10, 8), N), CENTRED).to_filename(path)
    nib.Nifti1Image(np.ones((12, 10, 8), "u1"), CENTRED).to_filename("mask.nii")
    return path


def methods_of(report):
    page = report.read_text() if isinstance(report, Path) else str(report)
    return html.unescape(re.sub("<[^>]*>", "", page.split("Methods</h2>")[1].split("</p>")[0]))


def drawn(choices, rng):
    return {name: options[rng.integers(len(options))] for name, options in choices.items()}


def assert_each_change_is_told(choices, outcome, rng, n_changes):
    """``outcome`` gives the numbers and the paragraph of some options."""
    options = drawn(choices, rng)
    numbers, paragraph = outcome(options)
    n_changed = 0
    for name in rng.permutation(list(choices))[:n_changes]:
        other = next(value for value in choices[name] if value != options[name])
        new_numbers, new_paragraph = outcome(options | {name: other})
        if np.shape(numbers) != np.shape(new_numbers) or not np.allclose(numbers, new_numbers):
            n_changed += 1
            assert new_paragraph != paragraph, (name, other, options)
    assert n_changed


CLEANING = {
    "smoothing_fwhm": [None, 5, 8],
    "detrend": [False, True],
    "high_pass": [None, 0.03],
    "low_pass": [None, 0.1],
    "standardize": [None, "zscore_sample", "psc"],
    "high_variance_confounds": [False, True],
}
PARCELS = CLEANING | {
    "n_parcels": [12, 20],
    "compactness": [0, 1],
    "hemispheres": ["joined", "apart", "mirrored"],
    "neighborhood": [6, 26],
    "metric": ["correlation", "euclidean"],
    "max_size": [None, 110],
    "scaling": [False, True],
    "confounds": [False, True],
    "censored": [False, True],
}
CONFOUNDS = np.random.default_rng(1).standard_normal((N, 2))


def parcellate(bold, options):
    options = dict(options)
    given = {
        "confounds": CONFOUNDS if options.pop("confounds") else None,
        "sample_mask": np.arange(4, N) if options.pop("censored") else None,
    }
    model = Parcellation(mask="mask.nii", t_r=2, **options).fit(bold, **given)
    return model, model.transform(bold, **given), methods_of(model.generate_report())


def power_share(signals, lowest, highest):
    window = np.hanning(len(signals))[:, None]
    power = np.abs(fft.rfft(window * (signals - signals.mean(axis=0)), axis=0)) ** 2
    hertz = fft.rfftfreq(len(signals), 2)
    return power[(hertz > lowest) & (hertz < highest)].sum() / power.sum()


@pytest.mark.parametrize("seed", seeds(8))
def test_each_sentence_on_parcels_is_true_of_the_numbers(bold, seed):
    options = drawn(PARCELS, np.random.default_rng(seed))
    model, signals, said = parcellate(bold, options)
    labels = values(model.labels_img_)
    centred = signals - signals.mean(axis=0)

    def is_free_of(column):
        return np.abs(np.corrcoef(column, centred.T)[0, 1:]).max() < 1e-3

    assert f"into {labels.max()} parcels" in said and f"from {len(signals)} volumes" in said
    assert f"had {np.count_nonzero(labels)} voxels" in said
    assert ("low-pass" in said or "band-pass" in said) == (power_share(signals, 0.15, 1) < 0.01)
    assert ("z-scores" in said) == np.allclose(signals.std(axis=0, ddof=1), 1, atol=1e-3)
    assert ("crosses the midline" in said) == set(labels[:6].flat).isdisjoint(labels[6:].flat)
    assert ("more than 110" not in said) or model.sizes_.max() <= 110
    assert ("in pairs" in said) == ("partner" in model.lut_)
    if "-pass" not in said:
        assert ("detrended" in said) == is_free_of(np.arange(len(signals)))
        told = re.search(r"2 (\w+ )?confounds", said)
        assert bool(told) == is_free_of(CONFOUNDS[-len(signals) :, 0])


@pytest.mark.parametrize("fwhm", [None, 6])
@pytest.mark.parametrize("scaling", [False, True])
def test_the_paragraph_is_a_recipe_for_the_signals(bold, fwhm, scaling):
    model = Parcellation(9, mask="mask.nii", smoothing_fwhm=fwhm, scaling=scaling).fit(bold)
    said = methods_of(model.generate_report(bold))
    width = re.search(r"(\d+) mm", said)
    volumes = values(smooth_img(bold, width and int(width[1])))
    parcels = [volumes[values(model.labels_img_) == label] for label in range(1, 10)]
    power = 0.5 if "square root" in said else 0
    expected = [voxels.mean(axis=0) * len(voxels) ** power for voxels in parcels]
    assert_allclose(model.transform(bold).T, expected, 1e-4)


@pytest.mark.parametrize("seed", seeds(1))
@pytest.mark.slow
def test_each_option_that_changes_parcels_or_signals_changes_the_paragraph(bold, seed):
    def outcome(options):
        return parcellate(bold, options)[1:]

    assert_each_change_is_told(PARCELS, outcome, np.random.default_rng(seed), len(PARCELS))


@pytest.mark.parametrize("seed", seeds(1))
@pytest.mark.slow
def test_each_option_that_changes_components_changes_the_paragraph(bold, seed):
    choices = {
        **{name: CLEANING[name] for name in ("smoothing_fwhm", "detrend", "high_pass", "low_pass")},
        "standardize": [None, "zscore_sample"],
        "n_components": [2, 3],
        "n_parcels": [40, 60],
        "threshold": [None, 0.5],
        "unmix": ["voxels", "parcels"],
        "n_init": [1, 2],
        "random_state": [0, 1],
        "method": ["refined", "rena"],
        "neighborhood": [6, 18],
    }

    def outcome(options):
        ica = ParcelICA(mask="mask.nii", t_r=2, **options).fit(bold)
        said = methods_of(ica.generate_report())
        kept = re.search(r"largest ([\d.]+)%", said)
        share = float(kept[1]) / 100 if kept else 1
        assert np.mean(ica.components_ != 0) == pytest.approx(share, abs=0.05)
        return ica.components_, said

    assert_each_change_is_told(choices, outcome, np.random.default_rng(seed), len(choices))


@pytest.mark.parametrize("seed", seeds(1))
@pytest.mark.slow
def test_each_option_that_changes_a_connectome_changes_the_paragraph(seed):
    for run in "12":
        miniatures.one_run(
            "prep", 100 + smooth_noise(SHAPE, N, int(run)), f"sub-01_task-a_run-{run}"
        )
    choices = CLEANING | {
        "denoise": [None, "simple"],
        "confound_columns": [(), "std_dvars"],
        "connectome": ["correlation", "partial"],
        "adapt": [False, True],
        "prior": [0.01, 1],
    }

    def outcome(options):
        run_study("prep", "out", "slabs.nii", overwrite=True, **options)
        return load_study("out").connectomes, methods_of(next(Path("out").glob("*.html")))

    assert_each_change_is_told(choices, outcome, np.random.default_rng(seed), len(choices))


@pytest.mark.parametrize("filter_", ["cosine", False])
def test_a_low_pass_that_does_not_run_is_not_claimed(bold, filter_):
    from nilearn.maskers import NiftiMasker

    masker = NiftiMasker(
        "mask.nii", low_pass=0.1, high_pass=0.01, t_r=2, clean_args={"filter": filter_}
    )
    with pytest.warns(UserWarning, match="low_pass"):
        model = Parcellation(9, mask=masker).fit(bold)
    assert power_share(model.transform(bold), 0.15, 1) > 0.1
    assert "low-pass" not in methods_of(model.generate_report(bold))


def test_later_settings_and_other_runs_are_not_told_as_the_fits(bold):
    model = Parcellation(9, mask="mask.nii", compactness=1).fit(bold, confounds=CONFOUNDS)
    before = methods_of(model.generate_report())
    model.set_params(method="rena", compactness=0, n_parcels=30, hemispheres="apart")
    assert methods_of(model.generate_report()) == before
    of_the_runs = methods_of(model.generate_report(bold)).removeprefix(before)
    assert "No confounds" in of_the_runs and "No confounds" not in before


def test_only_refined_mirrored_parcels_are_fitted_to_each_side(bold):
    for method in "rena", "refined":
        model = Parcellation(12, mask="mask.nii", method=method, hemispheres="mirrored").fit(bold)
        is_mirrored = (values(model.labels_img_)[::-1] - values(model.labels_img_))[:6].std() == 0
        assert ("fitted to each side" in methods_of(model.generate_report())) != is_mirrored


def test_scaling_is_told_before_standardising(bold):
    model = Parcellation(9, mask="mask.nii", scaling=True, standardize="zscore_sample").fit(bold)
    said = methods_of(model.generate_report(bold))
    assert said.index("square root") < said.rindex("z-scores")


def study_methods(options=""):
    assert not main(f"study prep out --atlas slabs.nii --overwrite {options}".split())
    return methods_of(Path("out/atlas-slabs_report.html"))


def test_a_study_tells_only_what_its_folder_allowed():
    add_run("sub-01_task-rest")
    (table,) = Path("prep").rglob("*confounds*.tsv")
    assert "cosines" in study_methods("--denoise simple")
    confounds = pd.read_csv(table, sep="\t")
    confounds.filter(regex="^(?!cosine)").to_csv(table, sep="\t", index=False)
    assert "cosines" not in study_methods("--denoise simple")

    table.unlink()
    description = {"DatasetType": "derivative", "GeneratedBy": [{"Name": "NiBabies"}]}
    Path("prep/dataset_description.json").write_text(json.dumps(description))
    said = study_methods("--high-variance-confounds")
    assert "NiBabies" in said and "high-variance" in said
    assert not re.search("fMRIPrep|steady|No confounds", said)


def test_an_ica_tells_of_dual_regression_and_of_denoising_with_given_maps():
    add_run("sub-01_task-rest")
    fit = "ica prep -o a/ica.nii --n-components 2 --denoise simple --report a.html"
    assert not main([*fit.split(), "--dual-regression"])
    assert "dual regression" in methods_of(Path("a.html"))
    given = "ica prep -o b/ica.nii --maps a/ica.nii --denoise simple --report b.html"
    assert not main(given.split())
    said = methods_of(Path("b.html"))
    assert "those of ica.nii" in said and "head-motion" in said and "dual" not in said
