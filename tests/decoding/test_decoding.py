import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from helpers import cifti_run, error, sheet, smooth_noise, surface_run, values
from matplotlib.image import imread
from nilearn.decoding import Decoder
from nilearn.image import iter_img
from nilearn.maskers import NiftiMasker
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression, PoissonRegressor, Ridge
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, LinearSVC

from nirena import Parcellation, RefinedReNA
from nirena._parcels import clustering
from nirena.decoding import (
    ParcelClassifier,
    ParcelDecoder,
    ParcelDecoderRegressor,
    ParcelRegressor,
    make_decoder,
)
from nirena.decoding._learning import clustering_cache

pytestmark = pytest.mark.filterwarnings("ignore:Use a custom estimator")
SHAPE = 10, 10, 8
LARGE = np.diag([9, 9, 9, 1])  # 583,000 mm³, so that nilearn screens by default
MASK = nib.Nifti1Image(np.ones(SHAPE, np.uint8), LARGE)


def task(n_classes, n=80, strength=1.5):
    y, volumes = np.arange(n) % n_classes, 500 + smooth_noise(SHAPE, n)
    for label in range(n_classes):
        volumes[2 * label : 2 * label + 3, 2:7, 2:6, y == label] += strength
    return nib.Nifti1Image(volumes, LARGE), np.array(["face", "house", "cat", "shoe"])[y]


def ages():
    y, volumes = np.random.default_rng(0).uniform(20, 78, 80), 500 + smooth_noise(SHAPE, 80)
    volumes[2:7, 2:7, 2:6] += (y / 5).astype("f4")
    return nib.Nifti1Image(volumes, LARGE), y


def rows(img):
    return values(img).reshape(-1, img.shape[3]).T.astype(float)


@pytest.fixture
def clusterings(monkeypatch):
    seen, real = [], clustering.refined_rena
    monkeypatch.setattr(
        clustering, "refined_rena", lambda X, *a: seen.append(len(X)) or real(X, *a)
    )
    clustering_cache._cache.clear()
    return seen


def test_voxel_weights_predict_what_the_pipeline_does():
    img, y = ages()
    X = rows(img)
    pipeline = make_pipeline(
        StandardScaler(with_std=False), RefinedReNA(MASK, 40, True), Ridge()
    ).fit(X[:60], y[:60])
    model = ParcelRegressor(Ridge(), mask_img=MASK, n_parcels=40).fit(X[:60], y[:60])
    assert_allclose(X[60:] @ model.coef_ + model.intercept_, pipeline.predict(X[60:]), rtol=1e-4)


@pytest.mark.parametrize("frem", [False, True])
def test_inside_nilearns_regressors(frem):
    img, y = ages()
    decoder = make_decoder(MASK, Ridge(), n_parcels=40, frem=frem, cv=3).fit(img, y)
    X, model = rows(img), ParcelRegressor(Ridge(), mask_img=MASK, n_parcels=40, standardize=True)
    expected = np.mean(
        [model.fit(X[train], y[train]).predict(X) for train, _ in decoder.cv_], axis=0
    )
    assert_allclose(
        X @ values(decoder.coef_img_["beta"]).ravel() + decoder.intercept_.ravel(),
        expected,
        atol=0.01,
    )
    assert decoder.score(img, y) > 0.9


@pytest.mark.parametrize("frem", [False, True])
def test_nilearn_clusters_once_for_each_split(frem, clusterings):
    img, y = task(4)
    decoder = make_decoder(
        MASK, LinearSVC(), frem=frem, cv=2, param_grid={"estimator__C": [0.1, 1]}
    ).fit(img, y)
    assert len(clusterings) == 2 and max(clusterings) < 80
    assert np.mean(decoder.predict(img) == y) > 0.9


@pytest.mark.parametrize("frem", [False, True])
def test_make_decoder_keeps_runs_apart_and_batches_do_not_matter(frem):
    (img, y), runs = task(2), np.arange(80) // 16
    masker, grid = NiftiMasker(MASK, standardize="zscore_sample"), {"estimator__C": [0.1, 1]}
    decoder = make_decoder(masker, frem=frem, cv=3, param_grid=grid).fit(img, y, groups=runs)
    assert [set(runs[a]) & set(runs[b]) for a, b in decoder.cv_] == [set()] * 3
    few = decoder.decision_function(img.slicer[..., :3])
    assert_allclose(few, decoder.decision_function(img)[:3], atol=1e-3)


def test_frem_holds_out_patients_and_controls_together():
    (img, y), subjects = task(2), np.arange(80) % 10
    decoder = make_decoder(MASK, frem=True, cv=12).fit(img, y, groups=subjects)
    assert [len(set(y[test])) for _, test in decoder.cv_] == [2] * 12
    assert len({tuple(test) for _, test in decoder.cv_}) > 5


def test_supervision_has_no_say_in_the_count():
    img, y = task(2, strength=0)
    plain, supervised = (
        ParcelDecoder("ridge", n_parcels=[10, 80, 800], cv=4, supervision=s).fit(img, y).cv_params_
        for s in (0, 0.05)
    )
    assert supervised["face"]["n_parcels"] == plain["face"]["n_parcels"]


def test_screening_gets_an_error_that_says_what_to_pass():
    with pytest.raises(ValueError, match="screening_percentile=100"):
        Decoder(
            ParcelClassifier(mask_img=MASK), mask=MASK, cv=2, param_grid={}, standardize=None
        ).fit(*task(2))


def test_parcellation_in_a_pipeline():
    img, y = task(2)
    model = make_pipeline(Parcellation(40), StandardScaler(), LogisticRegression())
    assert cross_val_score(model, list(iter_img(img)), y, cv=3).mean() > 0.85


@pytest.mark.parametrize(
    "estimator", ["svc", "svc_l1", "logistic", "logistic_l1", "ridge", SVC(kernel="linear")]
)
def test_every_classifier_learns_four_classes_from_two_clusterings(estimator, clusterings):
    img, y = task(4, 120, 2.5)
    decoder = ParcelDecoder(estimator, n_parcels=60, cv=2).fit(
        img.slicer[..., :80], pd.Series(y[:80])
    )
    assert clusterings == [40, 40]
    assert np.mean(decoder.predict(img.slicer[..., 80:]) == y[80:]) > 0.8
    assert decoder.score(img.slicer[..., 80:], y[80:]) > 0.9
    weights = values(decoder.coef_img_["face"])
    assert (
        weights[:2, 2:7, 2:6].mean() > 3 * abs(weights.mean())
        and len(decoder.cv_scores_["cat"]) == 2
    )


def test_the_rotated_model_is_the_plain_one():
    img, y = ages()
    named = ParcelDecoderRegressor(
        "ridge", n_parcels=200, cv=2, param_grid={"alpha": [30]}, supervision=0
    ).fit(img, y)
    X, plain = rows(img), ParcelRegressor(Ridge(30), mask_img=MASK, n_parcels=200, standardize=True)
    predictions = [plain.fit(X[train], y[train]).predict(X) for train, _ in KFold(2).split(X)]
    assert_allclose(X @ named.coef_ + named.intercept_, np.mean(predictions, axis=0), atol=0.01)


def test_supervision_finds_a_faint_effects_edge():
    (img, y), effect = task(2, 200, 0.5), np.zeros(SHAPE)
    effect[:2, 2:7, 2:6], effect[3:5, 2:7, 2:6] = -1, 1

    def blur(**params):
        # The weights of a single split are constant in each parcel.
        decoder = ParcelDecoder(
            n_parcels=0.05, cv=[(range(190), range(190, 200))], standardize=None, **params
        )
        labels = np.unique(decoder.fit(img, y).coef_[0], return_inverse=True)[1]
        return error(effect.reshape(1, -1), labels)

    assert blur() < 0.8 * blur(supervision=0)


def test_supervision_shapes_the_parcels_and_not_their_signals():
    img, y = ages()
    plain, supervised = (
        ParcelDecoderRegressor("ridge", n_parcels=1.0, cv=2, supervision=s).fit(img, y).coef_
        for s in (0, 1)
    )
    assert_allclose(supervised, plain, atol=1e-5)


@pytest.mark.parametrize("estimator", ["svr", "ridge"])
def test_regression_and_one_image_alone(estimator):
    img, y = ages()
    decoder = ParcelDecoderRegressor(estimator, cv=3).fit(img, y)
    assert np.mean(decoder.cv_scores_["beta"]) > 0.9
    assert decoder.predict(img.slicer[..., 7]) == decoder.predict(img.slicer[..., :60])[7]


def test_each_of_two_classes_has_its_own_score_and_weight():
    img, y = task(2, strength=0.3)
    model = LogisticRegression(C=1e-4, class_weight={"face": 50, "house": 1})
    decoder = ParcelDecoder(model, cv=2, scoring="recall").fit(img, y)
    assert decoder.cv_scores_ == {"face": [1, 1], "house": [0, 0]}
    assert decoder.score(img, y) == 0


def test_an_l1_penalty_in_the_grid_is_sparse_over_parcels():
    grid = {"penalty": ["l1"], "C": [0.05]}
    assert (
        np.mean(ParcelDecoder(n_parcels=200, cv=2, param_grid=grid).fit(*task(2)).coef_ == 0) > 0.5
    )


def test_a_detrending_decoder_refuses_one_image():
    img, y = task(2)
    decoder = ParcelDecoder(mask=NiftiMasker(MASK, detrend=True), cv=2).fit(img, y)
    with pytest.raises(ValueError, match="needs a whole run"):
        decoder.predict(img.slicer[..., 0])


def test_a_split_that_holds_nothing_out_is_passed_over():
    splits = [(np.arange(60), np.arange(60, 80)), (np.arange(80), np.arange(0))]
    assert len(ParcelDecoder(cv=splits).fit(*task(2)).cv_) == 1


def test_shuffled_labels_score_at_chance():
    img, y = task(2)
    shuffles = (np.random.default_rng(seed).permutation(y) for seed in range(6))
    scores = [
        ParcelDecoder(n_parcels=[20, 200], cv=4).fit(img, s).cv_scores_["face"] for s in shuffles
    ]
    assert abs(np.mean(scores) - 0.5) < 0.07


@pytest.mark.parametrize(
    ("image", "mesh"), [(surface_run(), None), (cifti_run(), (sheet(), sheet()))]
)
def test_other_spaces(image, mesh):
    y = Parcellation(8, mesh=mesh).fit_transform(image)[:, 0] > 0
    decoder = ParcelDecoder(mesh=mesh, n_parcels=16, cv=2).fit(image, y)
    assert type(decoder.coef_img_[True]) is type(image)
    assert np.mean(decoder.predict(image) == y) > 0.8


def test_haxby_keeps_runs_apart(data):
    labels, runs = np.loadtxt(data / "haxby/attributes_literal.txt", str).T
    kept, bold = np.isin(labels, ["face", "house"]), nib.load(data / "haxby/bold.nii.gz")
    img = nib.Nifti1Image(values(bold)[..., kept], bold.affine)
    decoder = ParcelDecoder(n_parcels=100, cv=4).fit(img, labels[kept], runs[kept])
    assert all(not set(runs[kept][a]) & set(runs[kept][b]) for a, b in decoder.cv_)
    assert np.mean(decoder.cv_scores_["face"]) > 0.95


def test_faces(data):
    X = np.array(
        [imread(data / f"faces/s{s}/{i}.pgm").ravel() for s in range(1, 11) for i in range(1, 11)]
    )
    y, train = np.repeat(np.arange(10), 10), np.arange(100) % 2 == 0
    model = ParcelClassifier(mask_img=np.ones((112, 92), bool), standardize=True).fit(
        X[train], y[train]
    )
    assert model.score(X[~train], y[~train]) > 0.9
    assert_array_equal(model.classes_, range(10))


@pytest.mark.parametrize(
    ("decoder", "y", "message"),
    [
        (ParcelDecoder(), np.arange(79) % 2, r"\(79,\), but there are 80"),
        (ParcelDecoder(), ["a"] * 80, "only one class"),
        (ParcelDecoder(), ["a", "b"] * 39 + ["a", np.nan], "NaN"),
        (ParcelDecoder(), np.linspace(0, 1, 80), "continuous"),
        (ParcelDecoderRegressor(), np.r_[np.nan, np.arange(79)], "NaN"),
        (ParcelDecoder(SVC()), np.arange(80) % 2, "Pass a linear model"),
        (ParcelDecoderRegressor(PoissonRegressor()), np.arange(80), "no link function"),
        (ParcelDecoder(scoring="neg_log_loss"), np.arange(80) % 2, "needs more than"),
        (ParcelDecoder(supervision=-1), np.arange(80) % 2, "supervision must"),
        (ParcelDecoder("forest"), np.arange(80) % 2, "estimator must be one of"),
    ],
)
def test_bad_input(decoder, y, message):
    with pytest.raises(ValueError, match=message):
        decoder.fit(task(2)[0], y)
