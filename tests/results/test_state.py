"""Two writers, damage and edits never give a wrong result, and nothing is left changed."""

import json
import warnings
from concurrent.futures import ThreadPoolExecutor

import nibabel as nib
import numpy as np
import psutil
import pytest
import sklearn
from helpers import AFFINE, count_pieces, smooth_noise
from nilearn.image import iter_img
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_info

from nirena import Parcellation, RefinedReNA
from nirena._core.refined import ward
from nirena._files.numbers import read_numbers
from nirena._parcels import array_graph
from nirena._results.atlases.table_formats import read_table
from nirena._results.sidecars import Sidecar
from nirena._spaces.legends import from_caret_xml, to_caret_xml
from nirena.decoding import ParcelDecoder


def test_writers_and_readers_see_whole_sets(run, tmp_path):
    fits = [Parcellation(k, detrend=k == 4).fit(run) for k in (4, 9)]

    def save_and_load(turn):
        fits[turn % 2].save(tmp_path / "p.nii", overwrite=True)
        loaded = Parcellation.load(tmp_path / "p.nii")
        return len(loaded.lut_), loaded.n_parcels, loaded.detrend

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(save_and_load, range(40))) <= {(4, 4, True), (9, 9, False)}


def test_a_damaged_cache_is_made_again_and_no_file_stays_open(tmp_path):
    nib.Nifti1Image(smooth_noise((30, 30, 30), 80), AFFINE).to_filename(path := tmp_path / "r.nii")
    fit = Parcellation(50, cache_dir=tmp_path)
    expected, (entry,) = fit.fit(path).labels_, tmp_path.glob("*.npy")
    fit.fit(path)
    assert str(path) not in [file.path for file in psutil.Process().open_files()]
    content = entry.read_bytes()
    entry.write_bytes(content[:4096] + bytes(10**6) + content[4096 + 10**6 :])
    assert_array_equal(fit.fit(path).labels_, expected)
    assert entry.read_bytes() == content


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("t_r", np.inf),
        ("low_pass", "n/a"),
        ("detrnd", True),
        ("detrend", "no"),
        ("format_version", "1"),
    ],
)
def test_an_edited_sidecar_names_the_file_and_the_key(run, tmp_path, key, value):
    image, _, path = Parcellation(5).fit(run).save(tmp_path / "p.nii")
    content = json.loads(path.read_text())
    (content if key in content else content["settings"])[key] = value
    path.write_text(json.dumps(content))
    with pytest.raises(ValueError, match=rf"p\.json.*{key}"):
        Parcellation.load(image)


def test_blas_is_left_as_it_was_found(run):
    def fit(_):
        Parcellation(9, n_jobs=2).fit([run, run.slicer[..., :9], run])

    fit(0)
    before = threadpool_info()
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(fit, range(8)))
        assert threadpool_info() == before
    assert max(info["num_threads"] for info in before if info["user_api"] == "blas") > 1 or (
        psutil.cpu_count() == 1
    )


def test_pipelines_set_their_output_and_route_their_score(run, mask):
    maps, y = list(iter_img(run)), np.arange(40) % 2
    model = make_pipeline(Parcellation(3), StandardScaler()).set_output(transform="pandas")
    assert list(clone(model).fit_transform(maps)) == ["parcel_1", "parcel_2", "parcel_3"]
    decoder = make_pipeline(ParcelDecoder("ridge", mask=mask, cv=2)).fit(run, y)
    expected = decoder.score(run, y)
    with sklearn.config_context(enable_metadata_routing=True):
        assert decoder.score(run, y) == expected


@pytest.mark.parametrize("compactness", [0, 1])
def test_a_star_takes_few_rounds(monkeypatch, compactness):
    p, rounds, price = 20_000, [], ward.update_costs
    star = sparse.coo_array((np.ones(p - 1), (np.zeros(p - 1, int), np.arange(1, p))), (p, p))
    monkeypatch.setattr(ward, "update_costs", lambda *args: rounds.append(price(*args)))
    X = np.random.default_rng(0).standard_normal((9, p))
    labels = RefinedReNA(connectivity=star, compactness=compactness).fit_predict(X)
    assert count_pieces(labels, star.tocsr()) == labels.max() + 1 == 1000 and len(rounds) < 400


def test_limits_are_refused_at_once(monkeypatch):
    endless = nib.Nifti2Image(np.broadcast_to(np.float32(1), (2, 2, 2, 1_000_001)), AFFINE)
    with pytest.raises(ValueError, match="the limit is 1,000,000"):
        Parcellation(2).fit(endless)
    monkeypatch.setattr(array_graph, "_ALWAYS_ALLOWED_ENTRIES", 0)
    with pytest.raises(ValueError, match="the limit is 1,000"):
        RefinedReNA(connectivity=np.ones((1100, 1100))).fit(np.ones((2, 1100)))


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
def test_clean_real_files_draw_no_warning(data):
    rest, mesh = data / "rest_surface/rest.lh.mgz", data / "rest_surface/fsa5.pial.lh.gii"
    for imgs, settings in [
        (data / "bold/bold.nii.gz", {"high_pass": 0.01, "t_r": 2.2}),
        (data / "haxby/bold.nii.gz", {"detrend": True}),
        (data / "contrasts/*.hdr", {}),
        (data / "pain/heat_sub_0*", {}),
        (data / "scanner/ax_asc_35sl_6.nii", {}),
        (next(data.glob("cerebellum/*.nii")), {}),
        (rest, {"mesh": mesh}),
    ]:
        assert np.isfinite(Parcellation(200, **settings).fit_transform(imgs)).all()
    Parcellation.load(data / "atlases/fsaverage5/fsa5_lh_schaefer_200.annot").transform(rest)


def mutations(content, count=400):
    rng = np.random.default_rng(0)
    pieces = [b"\t", b",", b";", b"\n", b'"', b"#", b"\0", b"\xff\xfe", b"-", b"1e999", b"9" * 5000]
    pieces += [b"null", b"[", b"{}", b"[[1],2]", b"nan", b" ", b"\r", "²٣".encode(), b"index", b""]
    for _ in range(count):
        mutant = content
        for _ in range(rng.integers(1, 4)):
            at = rng.integers(len(mutant) + 1)
            mutant = (
                mutant[:at] + pieces[rng.integers(len(pieces))] + mutant[at + rng.integers(7) :]
            )
        yield mutant


def test_parsers_give_a_result_or_name_the_file(run, tmp_path):
    fit = Parcellation(3, detrend=True, target_affine=3 * np.eye(3)).fit(run)
    _, table, sidecar, listing = fit.save(tmp_path / "p.nii", ["workbench"])
    (numbers := tmp_path / "c.csv").write_text("a,b\n1.5,2\nn/a,4\n")
    readers = {table: read_table, listing: read_table, sidecar: Sidecar.read, numbers: read_numbers}
    for path, read in readers.items():
        refused = 0
        for mutant in mutations(path.read_bytes()):
            path.write_bytes(mutant)
            try:
                with warnings.catch_warnings(action="ignore"):
                    read(path)
            except ValueError as error:
                refused += 1
                assert path.name in str(error), mutant
        assert 0 < refused < 400
    assert all(type(from_caret_xml(m)) is dict for m in mutations(to_caret_xml(fit.lut_)))
