"""However a volume was saved, it gives the same result or an error that names it."""

import gzip
import tracemalloc

import nibabel as nib
import numpy as np
import pytest
from helpers import AFFINE, count_volume_pieces, smooth_noise, values
from nilearn import image
from numpy.testing import assert_allclose, assert_array_equal

from nirena import Parcellation

VALUES = np.rint(50 * smooth_noise((11, 12, 10), 12)).astype(np.float32) + 500


def write(name, kind=nib.Nifti1Image, array=VALUES, **header):
    def writer(folder):
        made = kind(array, AFFINE, kind.header_class(**header) if header else None)
        made.set_data_dtype(array.dtype)
        made.to_filename(folder / name)
        return folder / name

    return writer


def scaled(folder):
    made = nib.Nifti1Image((2 * VALUES - 600).astype(np.int16), AFFINE)
    made.header.set_slope_inter(0.5, 300)
    made.to_filename(folder / "scaled.nii.gz")
    return folder / "scaled.nii.gz"


def turned(folder):
    return nib.Nifti1Image(VALUES, AFFINE).as_reoriented([[2, -1], [0, -1], [1, 1]])


def globbed(folder):
    for t in range(12):
        write(f"map{t:02}.hdr", nib.Nifti1Pair, VALUES[..., t : t + 1])(folder)
    return str(folder / "map*")


def afni(folder):
    factors = 2.0 ** -np.arange(1, 13).clip(max=3)
    (folder / "a+orig.BRIK.gz").write_bytes(
        gzip.compress((VALUES / factors).astype("<i2").tobytes("F"))
    )
    numbers = [
        ("integer", "DATASET_RANK", [3, 12]),
        ("integer", "DATASET_DIMENSIONS", [11, 12, 10]),
        ("integer", "BRICK_TYPES", [1] * 12),
        ("float", "BRICK_FLOAT_FACS", factors),
        ("float", "DELTA", [3, 3, 3]),
        ("float", "IJK_TO_DICOM_REAL", (AFFINE[:3] * [[-1], [-1], [1]]).ravel()),
    ]
    blocks = [
        f"type = {t}-attribute\nname = {n}\ncount = {len(v)}\n{' '.join(map(str, v))}"
        for t, n, v in numbers
    ]
    blocks.append("type = string-attribute\nname = BYTEORDER_STRING\ncount = 10\n'LSB_FIRST~")
    (folder / "a+orig.HEAD").write_text("\n" + "\n\n".join(blocks) + "\n")
    return folder / "a+orig.HEAD"


@pytest.mark.parametrize(
    "writer",
    [
        write("a.nii"),
        write("Été à [1] Nîmes.NII.GZ"),
        write("a.nii.bz2"),
        write("two.nii.gz", nib.Nifti2Image),
        write("PAIR.IMG", nib.Nifti1Pair),
        write("spm.hdr", nib.Spm2AnalyzeImage),
        write("a.mgz", nib.MGHImage),
        write("A.MGH", nib.MGHImage),
        write("big.nii", endianness=">"),
        write("double.nii", array=VALUES.astype(float)),
        write("five.nii", array=VALUES[..., None]),
        write("vector.nii", array=VALUES[:, :, :, None]),
        lambda folder: nib.load(scaled(folder)),
        scaled,
        turned,
        globbed,
        afni,
    ],
)
def test_every_format_gives_the_same_signals(writer, mask, tmp_path):
    clean, given = Parcellation(25, mask=mask), writer(tmp_path)
    expected = clean.fit_transform(nib.Nifti1Image(VALUES, AFFINE))
    assert_array_equal(Parcellation(25, mask=mask).fit_transform(given), expected)
    assert_array_equal(clean.transform(given), expected)


def test_runs_may_differ_in_orientation_but_not_in_grid(run, tmp_path):
    plain = nib.Nifti1Image(VALUES, AFFINE)
    assert_array_equal(
        Parcellation(9).fit([run, turned(None)]).labels_, Parcellation(9).fit([run, plain]).labels_
    )
    nib.Nifti1Image(VALUES, AFFINE + np.eye(4, k=3)).to_filename(tmp_path / "shifted.nii")
    with pytest.raises(ValueError, match=r"shifted\.nii is not on the grid"):
        Parcellation(9).fit([run, tmp_path / "shifted.nii"])


def test_a_mask_on_another_grid_is_resampled(mask, run):
    fine = image.resample_img(mask, AFFINE @ np.diag([1 / 3] * 3 + [1]), (33, 36, 30), "nearest")
    assert_array_equal(values(Parcellation(9, mask=fine).fit(run).mask_img_), values(mask))


@pytest.mark.parametrize(
    "pattern", ["scanner/ax*", "scanner/sag*", "haxby/bold.nii.gz", "contrasts/con*"]
)
def test_real_files(data, pattern):
    fit = Parcellation(40, min_component_size=20)
    signals, labels = fit.fit_transform(str(data / pattern)), values(fit.labels_img_)
    paths = [path for path in sorted(data.glob(pattern)) if path.suffix != ".img"]
    whole = np.concatenate([nib.load(path).get_fdata() for path in paths], axis=3)
    assert count_volume_pieces(labels) == 40
    assert_allclose(
        signals,
        np.transpose([whole[labels == k + 1].mean(axis=0) for k in range(40)]),
        rtol=1e-5,
        atol=1e-6,
    )
    assert_allclose(fit.labels_img_.affine, nib.load(paths[0]).affine)


def flip_checksum(content):
    return content[:-8] + bytes([content[-8] ^ 1]) + content[-7:]


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("a.nii.gz", lambda content: content[: len(content) // 2]),
        ("a.nii.gz", lambda content: gzip.compress(gzip.decompress(content)[:-100])),
        ("a.nii.gz", flip_checksum),
        ("a.nii.gz", lambda content: b"<html>Please log in</html>"),
        ("a.nii", lambda content: content[:-1]),
        ("a.nii", lambda content: b""),
        ("a.nii", lambda content: b"not an image\n" * 99),
    ],
)
def test_a_damaged_file_is_named(name, damage, mask, tmp_path):
    path = write(name)(tmp_path)
    path.write_bytes(damage(path.read_bytes()))
    for given in None, mask:
        with pytest.raises(ValueError, match=rf"{name} .*again"):
            Parcellation(9, mask=given).fit(path)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_header_that_claims_too_much_takes_no_memory(pack, tmp_path):
    header, path = nib.Nifti1Header(), tmp_path / ("huge.nii" + ".gz" * (pack is not bytes))
    header.set_data_shape((900, 900, 900, 900))
    header["vox_offset"] = 352
    path.write_bytes(pack(header.binaryblock + bytes(9999)))
    tracemalloc.start()
    with pytest.raises(ValueError, match=r"huge\.nii.* claims"):
        Parcellation().fit(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e7


@pytest.mark.parametrize(
    ("imgs", "message"),
    [
        ("nowhere.nii", "nowhere.nii does not exist"),
        (".", "is a folder"),
        ([], "empty"),
        (VALUES, "use ReNA"),
    ],
)
def test_what_is_no_image(imgs, message):
    with pytest.raises((FileNotFoundError, TypeError, ValueError), match=message):
        Parcellation().fit(imgs)
