"""A user's program. Run under a release, it leaves files, pickles, results and signatures."""

import importlib
import inspect
import pickle
from pathlib import Path

import nibabel as nib
import numpy as np
from helpers import AFFINE, cifti_run, sheet, smooth_noise, surface_run

from nirena import Parcellation, RefinedReNA, ReNA, baselines, decoding
from nirena.decomposition import ParcelICA

SHAPE, Y = (8, 9, 7), np.arange(40) % 2
FLIPPED = AFFINE @ np.diag([-1, 1, 1, 1])
RUN, OTHER = (nib.Nifti1Image(100 + smooth_noise(SHAPE, 40, seed), FLIPPED) for seed in (0, 1))
MASK = nib.Nifti1Image(np.ones(SHAPE, "u1"), FLIPPED)
ATLAS = nib.Nifti1Image(1 + np.indices(SHAPE, "i2")[0] // 4, FLIPPED)
X = np.asarray(RUN.dataobj).reshape(-1, 40).T
SAVED = {"p.nii.gz": OTHER, "s.label.gii": surface_run(), "d.dlabel.nii": cifti_run()}


def fit_all():
    cleaning = {"detrend": True, "standardize": True, "low_pass": 0.1, "t_r": 2}
    return {
        "p.nii.gz": Parcellation(20, atlas=ATLAS, smoothing_fwhm=4, **cleaning).fit(RUN),
        "s.label.gii": Parcellation(10).fit(surface_run()),
        "d.dlabel.nii": Parcellation(16, mesh=(sheet(), sheet())).fit(cifti_run()),
        "growing": Parcellation(20, mask=MASK, atlas=ATLAS, max_size=60).partial_fit(RUN),
        "decoder": decoding.ParcelDecoder("ridge", mask=MASK, n_parcels=50, cv=2).fit(RUN, Y),
        "regressor": decoding.ParcelDecoderRegressor(mask=MASK, n_parcels=50, cv=2).fit(RUN, Y),
        "nilearn": decoding.make_decoder(MASK, n_parcels=20, cv=2).fit(RUN, Y),
        "ica": ParcelICA(3, mask=MASK, random_state=0).fit(RUN),
        "rena": ReNA(MASK, 30).fit(X),
        "refined": RefinedReNA(MASK, 30).fit(X),
        "ward": baselines.Agglomeration(MASK, 30).fit(X),
    }


def use(name, model):
    repr(model)
    if name in SAVED:
        return model.transform(SAVED[name])
    if name == "growing":
        return pickle.loads(pickle.dumps(model)).partial_fit(OTHER).labels_
    if name == "ica":
        return model.transform(OTHER)[0]
    if name in ("decoder", "nilearn"):
        return model.decision_function(OTHER)
    return model.predict(OTHER) if name == "regressor" else model.transform(X)


def signatures():
    """The default of each public argument, and its place unless it is keyword-only."""
    found = {}
    for part in (
        "",
        ".baselines",
        ".datasets",
        ".decoding",
        ".decomposition",
        ".metrics",
        ".plotting",
    ):
        module = importlib.import_module(f"nirena{part}")
        for thing in (getattr(module, name) for name in module.__all__):
            methods = inspect.getmembers(thing, inspect.isroutine) if inspect.isclass(thing) else []
            for name, call in [("new", thing), *methods]:
                if not name.startswith("_") and not name.endswith("_request"):
                    for place, p in enumerate(inspect.signature(call).parameters.values()):
                        positional = p.kind < p.VAR_POSITIONAL
                        found[thing.__name__, name, p.name] = repr(p.default), positional and place
    return found


if __name__ == "__main__":
    models = fit_all()
    for name, model in models.items():
        Path(f"{name}.pickle").write_bytes(pickle.dumps(model))
        if name in SAVED:
            model.save(name)
    np.savez("results.npz", **{name: use(name, model) for name, model in models.items()})
    Path("signatures").write_bytes(pickle.dumps(signatures()))
    Path("origin").write_text(inspect.getfile(Parcellation))
