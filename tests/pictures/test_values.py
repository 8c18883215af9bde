"""A number for each parcel: how tables are matched, and which colour a parcel gets."""

import nibabel as nib
import numpy as np
import pandas as pd
import people
import pytest
from matplotlib import colormaps
from numpy.testing import assert_allclose, assert_array_equal

from nirena import Parcellation
from nirena._results.parcel_numbers import matrix_of, values_of
from nirena._results.signals import coverage_tsv, matrix_tsv
from nirena.plotting import plot_values

LUT = pd.DataFrame({"index": [2, 5, 7], "name": ["=a, b", "twin", "twin"]})


def colors_by_code(figure):
    """The colours of all parcels that are in any picture."""
    colors = {}
    for axes in [*figure.axes, *(child for each in figure.axes for child in each.child_axes)]:
        for image in (each for each in axes.images if each.get_clim()[0] == 0.5):
            codes = np.unique(image.get_array().compressed()).astype(int)
            colors |= dict(zip(codes - 1, image.to_rgba(codes), strict=True))
    return colors


@pytest.mark.parametrize("kind", ["volume", "surface", "cifti"])
def test_each_parcel_has_its_values_colour_on_real_atlases(data, meshes, kind):
    if kind == "surface":
        atlas = people.schaefer(data, 200)
    else:
        ending = "*.nii.gz" if kind == "volume" else "*.dlabel.nii"
        mesh = meshes if kind == "cifti" else None
        atlas = Parcellation.load(next(data.glob(f"atlases/schaefer_tian/{ending}")), mesh)
    values = np.random.default_rng(0).uniform(-1, 2, len(atlas.lut_))
    values[::5] = np.nan
    by_name = pd.Series(values, atlas.lut_["name"]).sample(frac=1, random_state=0)
    colors = colors_by_code(plot_values(atlas, by_name, threshold=0.3))

    assert len(colors) > 25 and not (np.abs(values[list(colors)]) < 0.3).any()
    assert kind != "cifti" or min(colors) < 16 <= max(colors)
    for row, color in colors.items():
        expected = colormaps["RdBu_r"](0.5 + values[row] / np.nanmax(values) / 2)
        assert_allclose(color, (0.6, 0.6, 0.6, 1) if np.isnan(values[row]) else expected, atol=0.02)


def test_zero_is_a_value_and_the_wrong_length_is_named():
    atlas = nib.Nifti1Image(np.arange(1, 4, dtype="i2").repeat(4).reshape(3, 4, 1), np.eye(4))
    assert_allclose(colors_by_code(plot_values(atlas, [0, 1, 2]))[0], colormaps["viridis"](0))
    with pytest.raises(ValueError, match=r"shape \(2,\), but there are 3"):
        plot_values(atlas, [1, 2])


@pytest.mark.parametrize(
    "text",
    [
        coverage_tsv(np.array([0.5, 1, np.nan]), LUT).decode(),
        'My values;\r\nRegion;t\r\ntwin_7;\r\n"=a, b";0,5\r\ntwin_5;1\r\n',
        "label,name,t\n7,twin,n/a\n5,twin,1\n2,other,0.5\n",
        "5\t1\n2\t0.5\n7\tNaN\n",
        "twin_5\ttwin_7\t=a, b\n1\tn/a\t0.5\n",
    ],
)
def test_values_are_matched_by_name_or_label(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    (found,) = values_of(tmp_path / "t.csv", LUT).values()
    assert_array_equal(found, [0.5, 1, np.nan])


def test_what_is_missing_unknown_or_unnamed_is_said(tmp_path):
    with pytest.warns(UserWarning, match="lacks 2"), pytest.warns(match="has 9, which"):
        assert_array_equal(values_of({5: 1, 9: 2}, LUT)["value"], [np.nan, 1, np.nan])
    (tmp_path / "t.tsv").write_text("t\n1\n2\n3\n")
    with pytest.raises(ValueError, match="not matched by their order"):
        values_of(tmp_path / "t.tsv", LUT)


def test_a_matrix_in_any_order(tmp_path):
    matrix = np.arange(9.0).reshape(3, 3)
    path = tmp_path / "m.tsv"
    path.write_bytes(b"".join(matrix_tsv(matrix, LUT)))
    assert_array_equal(matrix_of(path, LUT), matrix)
    shuffled = pd.DataFrame(matrix, LUT["index"], LUT["index"]).rename_axis(
        index=None, columns=None
    )
    assert_array_equal(matrix_of(shuffled.iloc[[2, 0, 1], [1, 2, 0]], LUT), matrix)
    for with_names in True, False:
        shuffled.iloc[[2, 0, 1], [2, 0, 1]].to_csv(path, index=with_names)
        assert_array_equal(matrix_of(path, LUT), matrix)


FOUR = pd.DataFrame({"index": [1, 2, 3, 4], "name": list("ABCD")})


def written(tmp_path, text):
    (tmp_path / "t.csv").write_text(text.replace(" ", "\n"))
    return tmp_path / "t.csv"


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("id,label,z 1,4,40 2,3,30 3,2,20 4,1,10", "matched by its column label, though id"),
        ("label,z,nearest 1,10,B 2,20,A 3,30,D 4,40,C", "though nearest points to other"),
        ("label,rank,z 1,3,10 2,2,20 3,1,30 4,-,40", "Its column rank has '-'"),
        ("name,z,p A,10,0.1 B,20,<0.001 C,30,0.2 D,40,1", "Its column p has '<0.001'"),
    ],
)
def test_other_columns_do_not_displace_the_parcels_own(tmp_path, text, warning):
    with pytest.warns(UserWarning, match=warning):
        assert values_of(written(tmp_path, text), FOUR)["z"].tolist() == [10, 20, 30, 40]


def test_what_sorting_leaves_in_an_index_is_not_taken_for_labels(tmp_path):
    table = pd.DataFrame({"label": [1, 2, 3, 4], "v": [10, 20, 30, 40]})[::-1]
    assert values_of(table, FOUR)["v"].tolist() == [10, 20, 30, 40]
    with pytest.raises(ValueError, match="counts its rows from 0"):
        values_of(table["v"], FOUR)
    with pytest.raises(ValueError, match="'1,234' among numbers with decimal points"):
        values_of(written(tmp_path, "label;v 1;1,234 2;2.5 3;1 4;2"), FOUR)

    matrix = np.arange(16.0).reshape(4, 4)
    for index in True, False:
        pd.DataFrame(matrix).to_csv(tmp_path / "m.csv", index=index)
        assert_array_equal(matrix_of(tmp_path / "m.csv", FOUR), matrix)
    assert_array_equal(matrix_of(pd.DataFrame(matrix, list("DCBA")), FOUR), matrix[::-1, ::-1])
