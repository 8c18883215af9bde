"""The Methods paragraph of a report on parcels."""

from importlib.metadata import version

import numpy as np

from .._arguments.settings import Params
from .._pipeline.connectomes import MEASURES
from .._results.parcels import Parcels
from .._results.provenance import Provenance

_ALGORITHMS = {
    "rena": "recursive nearest agglomeration (ReNA; Hoyos-Idrobo et al., 2019)",
    "refined": "a variant of recursive nearest agglomeration (ReNA; Hoyos-Idrobo et al., 2019) "
    "that merges neighbours by Ward's criterion and then reassigns boundary elements to lower the "
    "within-parcel variance",
}
_HEMISPHERES = {
    "apart": " No parcel crosses the midline.",
    "mirrored": " Parcels were learned in pairs, on both hemispheres folded into one, and their "
    "borders were then fitted to each side.",
}
# For each setting, or field of the provenance: what to say if it is on.
_STEPS = {
    "parent_atlas": "No parcel crosses a region of {}.",
    "compactness": "Long borders were penalised (compactness {:g}).",
    "max_size": "No parcel has more than {} elements.",
    "smoothing_fwhm": "Images were smoothed (FWHM {} mm).",
    "detrend": "Signals were detrended.",
    "high_pass": "Signals were high-pass filtered at {:.3g} Hz.",
    "low_pass": "Signals were low-pass filtered at {:.3g} Hz.",
    "confounds_description": "{}",
    "high_variance_confounds": "Components of the most variable elements were regressed out.",
    "zscore": "For learning, each signal was z-scored within each run.",
    "n_axes": "Time was summarised by {} principal axes.",
    "min_coverage": "Elements without data were left out, as were parcels under {:.0%} covered.",
    "standardize": "Parcel signals were standardised ({}).",
}


def describe_parcels(parcels: Parcels, settings: Params) -> str:
    """How the parcels and their signals were made."""
    provenance = parcels.provenance
    origin = _describe_origin(parcels, settings["method"])
    if provenance.origin or provenance.loaded_from:  # these steps were of an earlier fit
        settings = settings | {"compactness": 0, "max_size": None}
    scaled = ", times the square root of their number" if settings["scaling"] else ""
    signals = f"The signal of a parcel is the mean over its elements{scaled}."
    if not (provenance.origin or provenance.loaded_from):
        origin += _HEMISPHERES.get(settings.get("hemispheres", ""), "")
    steps = describe_steps(settings, provenance)
    return " ".join([origin, *steps, *provenance.further_steps, signals])


def describe_measure(measure: str) -> str:
    return f"Connectivity was {MEASURES[measure].words} between parcel signals."


def describe_steps(settings: Params, provenance: Provenance) -> list[str]:
    """A sentence for each step that was taken."""
    values = settings | vars(provenance)
    if provenance.had_confounds and not provenance.confounds_description:
        values["confounds_description"] = "Confounds were regressed out."
    sentences = []
    for key, sentence in _STEPS.items():
        value = values.get(key, 0)
        if np.size(value) > 1 or value:
            sentences.append(sentence.format(value))
    return sentences


def _describe_origin(parcels: Parcels, method: str) -> str:
    provenance = parcels.provenance
    count = parcels.groups.count
    program = f"nirena {version('nirena')}"
    if provenance.origin:
        return f"{provenance.origin} This used {program} and {provenance.n_volumes} volumes."
    if provenance.loaded_from:
        return f"The {count} regions of {provenance.loaded_from} served as parcels in {program}."
    runs = "one run" if len(provenance.inputs) == 1 else f"{len(provenance.inputs)} runs"
    return (
        f"The mask was divided into {count} parcels with {program}, by "
        f"{_ALGORITHMS.get(method, method)}, from {provenance.n_volumes} volumes in {runs}."
    )
