"""Confounds, however they were saved."""

import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from helpers import AFFINE, smooth_noise
from nilearn.interfaces.fmriprep import load_confounds
from nilearn.maskers import NiftiLabelsMasker
from numpy.testing import assert_allclose, assert_array_equal

from nirena import Parcellation
from nirena._files.numbers import read_numbers

TEXT = "a\tb\nn/a\t-2.5\n0.25\t1e-3\n3\t4.5\n"
BARE = TEXT.split("\n", 1)[1]


@pytest.mark.parametrize(
    "content",
    [
        *(
            text.replace("\t", gap).encode()
            for text in (TEXT, BARE)
            for gap in ("\t", ",", ", ", ";", "   ")
        ),
        *(
            text.replace("\t", gap).replace(".", ",").encode()
            for text in (TEXT, BARE)
            for gap in "\t; "
        ),
        *(TEXT.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        *(TEXT.replace("\n", end).encode() for end in ("\r\n", "\r", "\n\n", "\t\n", "\n\t\n")),
        TEXT.replace("b", "°").encode("cp1252"),
        TEXT.replace("n/a", "").encode(),
        b"nan\t-2.5\n0.25  1e-3\n3 4.5\n",
        b"# made by 3dvolreg\n" + BARE.encode(),
        b",a,b\n0,,-2.5\n1,0.25,1e-3\n2,3,4.5\n",
        b'"a" "b"\n"1" NA -2.5\n"2" 0.25 1e-3\n"3" 3 4.5\n',
    ],
)
@pytest.mark.filterwarnings("ignore:.*is not UTF-8")
def test_every_spelling_reads_the_same(content, tmp_path):
    (tmp_path / "t").write_bytes(content)
    assert_array_equal(read_numbers(tmp_path / "t"), [[np.nan, -2.5], [0.25, 1e-3], [3, 4.5]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,5\n2,25\n", "two columns, or one number"),
        ("a;b\n1.234,5;2\n", "line 2.*ambiguous"),
        ("a\tb\n1\tx\n", "line 2: 'x' is not a number"),
        ("a\tb\n1\t2\n3\n", "line 3 has 1 cells"),
        ("a\tb\n#DIV/0!\t1\n", "line 2: '#DIV/0!' is not a number"),
        ("\n\n", "empty"),
    ],
)
def test_a_doubtful_table_is_refused(text, message, tmp_path):
    (tmp_path / "motion.txt").write_text(text)
    with pytest.raises(ValueError, match=f"motion.txt.*{message}"):
        read_numbers(tmp_path / "motion.txt")


def test_real_tables(data):
    fmriprep, bare = next(data.glob("confounds/*.tsv")), data / "rest_surface/confounds.txt"
    pd.testing.assert_frame_equal(
        read_numbers(fmriprep), pd.read_csv(fmriprep, sep="\t", dtype=float)
    )
    assert_array_equal(read_numbers(bare), np.loadtxt(bare))


def test_load_confounds_output_and_the_raw_columns_agree(data, tmp_path):
    for path in data.glob("confounds/sub*"):
        shutil.copy(path, tmp_path)
    table = pd.read_csv(next(tmp_path.glob("*.tsv")), sep="\t")
    bold = tmp_path / "sub-03_task-flocBLOCKED_space-MNI152NLin2009cAsym_desc-preproc_bold.nii.gz"
    nib.Nifti1Image(smooth_noise((5, 5, 5), len(table)), AFFINE).to_filename(bold)
    confounds, kept = load_confounds(str(bold), strategy=["motion", "scrub"], motion="derivatives")
    fit = Parcellation(6).fit(bold, confounds=confounds, sample_mask=kept)
    expected = (
        NiftiLabelsMasker(fit.labels_img_, standardize=None).fit().transform(bold, confounds, kept)
    )
    table[confounds.columns].to_csv(tmp_path / "raw.csv", index=False, na_rep="n/a")
    for given in (
        confounds,
        tmp_path / "raw.csv",
        [confounds.iloc[:, :2], confounds.to_numpy()[:, 2:]],
    ):
        assert_allclose(fit.transform(bold, given, kept), expected, atol=1e-4)
