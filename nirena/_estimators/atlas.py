"""``Parcellation`` with the defaults of an atlas."""

from __future__ import annotations

import sys
from dataclasses import replace
from typing import Any

from .._arguments.checks import is_number
from .._arguments.types import Confounds, Images, SampleMask
from .._cleaning.strategies import strategy_of
from .._finding.entities import Selection, as_labels
from .._finding.sources import find_runs, is_study
from .._parcels import atlas
from .._reading import cautions
from .._study.request import MIN_COVERAGE
from .parcellation import Parcellation, as_atlas


def learn_atlas(
    imgs: Images,
    n_parcels: float = atlas.N_PARCELS,
    *,
    networks: Any = 7,
    confounds: Confounds = None,
    sample_mask: SampleMask = None,
    **options: Any,
) -> Parcellation:
    """Learn an atlas that people can read, from one pass over the runs.

    Parcels are compact. They fill the grey matter where that is known, keep to one hemisphere
    where the midline is known, and are named and coloured by their network. Islands under a tenth
    of a mean parcel are dropped. These choices are printed, unless you pass ``verbose=0``, and are
    the result's parameters.

    Parameters
    ----------
    imgs, confounds, sample_mask
        As for ``Parcellation.fit``. With an fMRIPrep folder or a table of runs, ``options`` may
        also be those of ``bids.find_runs``.
    networks : int, atlas or None
        As for ``Parcellation.with_networks``. None leaves the parcels without.
    **options
        Any of ``Parcellation``'s, which override the choices. ``mask=None`` is the whole brain.
    """
    if is_study(imgs):
        selection = Selection(*(options.pop(name, None) for name in Selection._fields))
        denoise = strategy_of(options.pop("denoise", None))
        columns = as_labels(options.pop("confound_columns", None))
        imgs = find_runs(imgs, selection, denoise, columns, options.get("on_error") == "skip")
        options.setdefault("min_coverage", MIN_COVERAGE)
    given = {"n_parcels": n_parcels, **options}
    estimator = Parcellation(**given)
    runs = estimator._open_to_fit(imgs, confounds, sample_mask)
    runs = cautions.check_denoised(runs, estimator._settings().cleaning, cautions.IN_AN_ATLAS)
    if networks is not None and not is_number(networks):
        networks = as_atlas(networks, runs.typical.sources[0].space.mesh)

    fit, params, summary = atlas.learn_atlas(given, runs, networks)
    if options.get("verbose", 1):
        print(f"nirena {summary}", file=sys.stderr)
    estimator.set_params(**params)
    estimator._fit_state = replace(fit.state, data=fit.runs)
    return estimator._adopt(fit.parcels, fit.runs)


learn_atlas.__module__ = "nirena"
