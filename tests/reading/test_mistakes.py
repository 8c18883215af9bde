"""Inputs that are probably not what was meant, and what is said of them."""

import warnings

import miniatures
import nibabel as nib
import numpy as np
import pytest
from helpers import AFFINE, smooth_noise, surface_run

from nirena import Parcellation
from nirena._cli import main


def shell(line, capsys):
    with warnings.catch_warnings(action="always"):
        return main(line.split()), capsys.readouterr().err


def volumes(folder, name, count=20):
    """For each of two folders, the files ``name``, which is given the folder and a counter."""
    paths = [[folder / name(i, t) for t in range(count)] for i in (1, 2)]
    for seed, files in enumerate(paths):
        series = 100 + smooth_noise((5, 5, 5), count, seed)
        for t, path in enumerate(files):
            miniatures.put(path, series[..., t])
    return paths


@pytest.mark.parametrize(
    "name",
    [
        lambda i, t: f"s{i}/vol{t:04}.nii",
        lambda i, t: f"s{i}/swrfPAT{i}-0003-{t + 4:05}-{t + 4:06}-01.nii",
        lambda i, t: f"sub-{i}/func/wrsub-{i}_task-rest_bold_{t + 1:05}.nii",
    ],
)
def test_series_with_a_volume_to_a_file(tmp_path, capsys, name):
    first, second = volumes(tmp_path, name)
    files = " ".join(map(str, first + second))
    line = f"atlas {files} --n-parcels 8 --networks none --no-report -o {tmp_path}/a.nii"
    code, said = shell(line, capsys)
    assert code == 0 and "volumes of separate series" in said

    with warnings.catch_warnings(action="error"):
        Parcellation(8).fit([first, second])
        Parcellation(8).fit(first)


@pytest.mark.parametrize(
    "name",
    [
        lambda i, t: f"s{i}/beta_{t:04}.nii",
        lambda i, t: f"s{i}/spmT_{t:04}.nii",
        lambda i, t: f"s{i}/zstat{t:02}.nii",
        lambda i, t: f"group{i}/sub-{t:02}_gm.nii",
        lambda i, t: f"group{i}/smwc1anat{t:02}.nii",
        lambda i, t: f"site{i}/s{20 * i + t}.nii",
        lambda i, t: f"s{i}{t:02}/effect.nii",
    ],
)
def test_maps_of_many_subjects_are_no_series(tmp_path, name):
    first, second = volumes(tmp_path, name)
    with warnings.catch_warnings(action="error"):
        Parcellation(8).fit(first + second)


@pytest.mark.parametrize("command", ["parcellate", "atlas", "ica"])
@pytest.mark.parametrize(
    "option, cause",
    [
        ("--smoothing-fwhm 1e9", "far wider than a brain"),
        ("--target-affine 0.005", "voxels of 0.005 x 0.005 x 0.005 mm, on a grid of"),
        ("--target-affine 2000", "larger than the whole image"),
        ("--target-affine inf", "voxel size in millimetres"),
    ],
)
def test_sizes_in_the_wrong_unit(run_file, capsys, command, option, cause):
    code, said = shell(f"{command} {run_file} {option} -o {run_file.parent}/a.nii", capsys)
    assert code == 1 and cause in said and option.split()[0] in said


def test_sizes_that_only_python_can_ask_for(run):
    with pytest.raises(ValueError, match="grid of 1,000,000,000,000"):
        Parcellation(8, target_affine=AFFINE, target_shape=(10_000,) * 3).fit(run)
    with pytest.raises(ValueError, match="far wider"):
        Parcellation(8, smoothing_fwhm=np.array([4, 4, 1e9])).fit(run)
    with pytest.raises(ValueError, match="wider than the mesh"):
        Parcellation(8, smoothing_fwhm=900).fit(surface_run())


def test_islands_from_the_shell(run_file, capsys):
    inside = np.zeros((11, 12, 10), "u1")
    inside[:, :6] = 1
    inside[[1, 9], 8, ::2] = 1
    mask = run_file.with_name("mask.nii")
    nib.Nifti1Image(inside, AFFINE).to_filename(mask)
    line = f"parcellate {run_file} --mask {mask} -o {run_file.parent}/a.nii --overwrite"

    for options, expected in {
        "--n-parcels 8": "11 separate pieces but n_parcels=8,",
        "--n-parcels 20": "10 small islands of the mask use up 50%",
        "--n-parcels 8 --hemispheres mirrored": "6 separate pieces on each side but n_parcels=8 "
        "gives each side 4,",
        "--n-parcels 20 --hemispheres mirrored": "5 small islands of the mask on each side use up",
    }.items():
        _, said = shell(f"{line} {options}", capsys)
        assert expected in said and "--min-component-size 2" in said
        assert "Parcellation" not in said and "half of" not in said
        code, said = shell(f"{line} {options} --min-component-size 2", capsys)
        assert code == 0 and "islands" not in said
