"""Deep nuclei, sessions with their own anatomy, midlines, and the frames of centres."""

import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import brains
import miniatures
import nibabel as nib
import numpy as np
import pytest
from helpers import AFFINE, sheet, smooth_noise, values, write_gifti
from nilearn.image import resample_to_img
from numpy.testing import assert_array_equal
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

from nirena import Parcellation, learn_atlas
from nirena._arguments.settings import Cleaning
from nirena._cli import main
from nirena._report.connectomes import motion_section
from nirena._results.atlases.opening import open_atlas
from nirena._results.parcels import Parcels
from nirena._spaces import load_meshes
from nirena.bids import find_runs

SHAPE = miniatures.SHAPE
XYZ = ["x", "y", "z"]


def said_by(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = call()
    return result, " ".join(str(warning.message) for warning in caught)


def test_an_atlas_has_the_deep_nuclei(data, tmp_path):
    folder = shutil.copytree(data / "fmriprep", tmp_path / "prep", copy_function=shutil.copyfile)
    brain = brains.brain(data, "volume")
    mask = next(folder.glob("*/*/func/*run-1*desc-brain_mask.nii.gz"))
    for other_run in folder.glob("*/*/func/*run-[23]*"):
        other_run.unlink()
    series = brain.image(brains.simulate(brain, 8, np.random.default_rng(0)))
    series.to_filename(str(mask).replace("brain_mask.nii.gz", "preproc_bold.nii"))
    output = tmp_path / "atlas.nii.gz"
    line = ["atlas", str(folder), "-o", str(output), "--no-report", "--networks", "none"]
    assert said_by(lambda: main(line))[0] == 0

    atlas = nib.load(output)
    has_parcel = values(atlas) > 0
    tian = next(data.glob("atlases/schaefer_tian/*.nii.gz"))
    regions = values(resample_to_img(tian, atlas, "nearest"))
    assert min(has_parcel[regions == label].mean() for label in range(1, 17)) >= 0.7
    assert has_parcel.sum() * 8e-6 < 1.4


def sessions(folder, space, own_anatomy=(1, 2)):
    """Grey matter is the front of the first session's anatomy, and the back of the second's."""
    for session in 1, 2:
        stem = f"sub-01/ses-{session}/{{}}/sub-01_ses-{session}"
        func = f"{folder}/{stem.format('func')}_task-rest_space-{space}"
        anat = f"{folder}/{stem.format('anat')}"
        miniatures.put(Path(f"{func}_desc-preproc_bold.nii"), smooth_noise(SHAPE, 12, session))
        miniatures.put(Path(f"{func}_desc-brain_mask.nii"), np.ones(SHAPE, "u1"))
        miniatures.put(Path(f"{anat}_from-orig_to-T1w_mode-image_xfm.txt"), "")
        if session in own_anatomy:
            entity = "" if space == "T1w" else f"_space-{space}"
            miniatures.put(Path(f"{anat}{entity}_label-GM_probseg.nii"), tissue(session))
    return folder


def tissue(session):
    probabilities = np.zeros(SHAPE, "f4")
    probabilities[:, slice(4, None) if session == 1 else slice(4)] = 0.9
    return probabilities


def fit_grey(folder, **selection):
    return said_by(lambda: Parcellation(8, mask="gm").fit(find_runs(folder, **selection)))


@pytest.mark.parametrize("space", ["T1w", "MNIInfant_cohort-2", "MNIInfant+2"])
def test_each_session_has_its_own_grey_matter(tmp_path, space):
    sessions(tmp_path, space)
    for session in 1, 2:
        fitted, said = fit_grey(tmp_path, sessions=session)
        assert_array_equal(values(fitted.mask_img_), tissue(session) > 0)
        assert "may lack much of the thalamus" in said and "not aligned" not in said

    fitted, said = fit_grey(tmp_path)
    assert values(fitted.mask_img_).all()
    assert ("Each session has a space of its own" in said) == (space == "T1w")
    page = str(fitted.generate_report())
    assert "tissue maps (2 sessions), which may omit parts of the deep nuclei" in page


def test_sessions_share_the_only_anatomy(tmp_path):
    sessions(tmp_path, "T1w", own_anatomy=[1])
    for chosen in 2, None:
        fitted, said = fit_grey(tmp_path, sessions=chosen)
        assert_array_equal(values(fitted.mask_img_), tissue(1) > 0)
        assert "not aligned" not in said


def test_one_sessions_parcels_do_not_fit_another_or_lend_it_a_map(tmp_path):
    fitted, _ = fit_grey(sessions(tmp_path, "T1w"), sessions=1)
    second = find_runs(tmp_path, sessions=2)
    with pytest.warns(UserWarning, match="Each session has a space of its own"):
        fitted.transform(second)

    tissue_map = next(tmp_path.glob("*/ses-2/anat/*probseg.nii"))
    tissue_map.rename(tissue_map.with_name("sub-01_ses-2_desc-preproc_T1w.nii"))
    with pytest.raises(ValueError, match="mask='gm' needs"):
        Parcellation(8, mask="gm").fit(second)


def test_each_session_has_its_own_mesh(tmp_path):
    for session, rows in (1, 9), (2, 8):
        stem = f"{tmp_path}/sub-01/ses-{session}/{{}}/sub-01_ses-{session}"
        mesh = sheet(rows)
        arrays = map(
            nib.gifti.GiftiDataArray, [mesh.coordinates, mesh.faces], ["pointset", "triangle"]
        )
        path = Path(stem.format("anat") + "_hemi-L_midthickness.surf.gii")
        miniatures.put(path, nib.GiftiImage(darrays=list(arrays)))
        series = Path(stem.format("func") + "_task-rest_hemi-L_space-fsnative_bold.func.gii")
        series.parent.mkdir()
        write_gifti(series, smooth_noise((10 * rows,), 12))

    assert len(Parcellation(8).fit(find_runs(tmp_path, sessions=2)).labels_) == 80
    with pytest.raises(ValueError, match="sessions that each have their own anatomy"):
        Parcellation(8).fit(find_runs(tmp_path))


@pytest.mark.parametrize(
    "first, second, reason",
    [
        ("MNIInfant_cohort-1", "MNIInfant_cohort-2", "two cohorts of one template"),
        ("fsaverage5", "fsaverage6", "two resolutions of one template"),
        ("MNI152NLin6Asym", "MNI152NLin2009cAsym", "Templates differ"),
        ("T1w", "MNI152NLin6Asym", "own space"),
        ("session_ses-1", "session_ses-2", "Each session has a space of its own"),
    ],
)
def test_the_reason_why_spaces_differ(tmp_path, run, first, second, reason):
    paths = [tmp_path / f"sub-01_space-{space}_bold.nii" for space in (first, second)]
    for path in paths:
        run.to_filename(path)
    with pytest.warns(UserWarning, match=f"not aligned.*{reason}"):
        Parcellation(8).fit(paths)
    with pytest.warns(UserWarning, match=reason):
        Parcellation(8).fit(paths[0]).transform(paths[1])


def run_from(tmp_path, space, lowest_x):
    affine = np.diag([18.0, 18, 18, 1])
    affine[0, 3] = lowest_x
    path = tmp_path / f"sub-01_space-{space}_bold.nii"
    nib.Nifti1Image(smooth_noise((12, 8, 8), 30), affine).to_filename(path)
    return path


@pytest.mark.parametrize("lowest_x", [-198, -170, 0])
def test_no_sides_where_x_0_is_not_the_midline(tmp_path, lowest_x):
    path = run_from(tmp_path, "OASIS30ANTs", lowest_x)
    names = learn_atlas(path, 20, networks=3).lut_["name"]
    assert names.str.fullmatch(r"Net\d_\d+").all()

    apart = Parcellation(20, hemispheres="apart")
    expects = pytest.warns(UserWarning) if lowest_x == -170 else pytest.raises(ValueError)
    with expects as caught:
        apart.fit(path)
    assert "may not be their midline" in str(getattr(caught, "value", None) or caught[0].message)


def test_a_centred_template_and_half_of_mni_have_sides(tmp_path):
    names = learn_atlas(run_from(tmp_path, "NKI", -99), 20, networks=3).lut_["name"]
    assert set(names.str[:2]) == {"LH", "RH"}

    path = tmp_path / "sub-01_space-MNI152NLin6Asym_bold.nii"
    left = nib.affines.from_matvec(AFFINE[:3, :3], [-60, 0, 0])
    nib.Nifti1Image(smooth_noise(SHAPE, 30), left).to_filename(path)
    names = learn_atlas(path, 20, networks=3, mask=None).lut_["name"]
    assert set(names.str[:2]) == {"LH"}


def dlabel_parcels(data, meshes=None):
    path = next(data.glob("atlases/schaefer_tian/*.dlabel.nii"))
    return Parcels.of_atlas(open_atlas(path, load_meshes(meshes)), Cleaning())


def test_a_subjects_meshes_give_centres_in_the_frame_of_the_voxels(data, meshes):
    turn = Rotation.from_euler("xyz", [18, -5, 7], degrees=True)
    surfaces = [nib.load(path).agg_data() for path in meshes]
    own = [(0.95 * turn.apply(points) + [3, 40, -42], faces) for points, faces in surfaces]
    expected, said = said_by(lambda: dlabel_parcels(data, meshes).lut[XYZ].to_numpy())
    assert not said

    with pytest.warns(UserWarning, match="T1w coordinates.*only roughly MNI"):
        centres = dlabel_parcels(data, own).lut[XYZ].to_numpy()
    assert_array_equal(centres[:16], expected[:16])
    assert np.linalg.norm(centres - expected, axis=1).max() < 6


def test_qc_fc_says_which_edges_have_a_length(data, meshes):
    parcels = dlabel_parcels(data, meshes)
    lengths = pdist(parcels.lut[XYZ])
    correlations = 0.5 - lengths / 200
    whole = motion_section(correlations, parcels)
    assert "between parcels is -1.00" in whole and "known length" not in whole

    bare = motion_section(correlations, dlabel_parcels(data))
    assert "left out, as 120 of the 6,670 edges" in bare and "--mesh" in bare
    assert "rank correlation" not in bare

    table = parcels.lut.copy()
    table.loc[16:, XYZ] += [3, 40, -42]
    mixed = motion_section(correlations, replace(parcels, lut=table))
    assert "is -1.00. That is from the 5,070 of the 6,670 edges" in mixed


def test_a_templates_atlas_on_a_real_run_from_the_scanner_is_a_warning(data, tmp_path):
    atlas = tmp_path / "slabs_space-MNI152NLin6Asym.nii"
    affine = nib.affines.from_matvec(20 * np.eye(3), [-100, -100, -100])
    nib.Nifti1Image(1 + np.indices((11, 11, 11), "i2")[0] // 6, affine).to_filename(atlas)
    tilted = data / "scanner/ax_asc_35sl_6.nii"
    _, said = said_by(lambda: Parcellation.load(atlas).transform(tilted))
    assert "ax_asc_35sl_6.nii seems to be in the scanner's" in said

    declared = shutil.copy(tilted, tmp_path / "sub-01_space-MNI152NLin6Asym_bold.nii")
    _, said = said_by(lambda: Parcellation.load(atlas).transform(declared))
    assert "scanner" not in said
