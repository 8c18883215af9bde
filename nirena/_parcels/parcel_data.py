"""The signals of the features of existing parcels. Each takes the data of the nearest voxel."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arguments.sentences import Steps
from .._arguments.settings import Settings
from .._core.graph import Graph
from .._core.grouping import Grouping
from .._kernels.compiling import Array
from .._reading.alignment import common_space
from .._reading.reader import Reader
from .._reading.runs import Runs
from .._results.parcels import Parcels
from .._results.provenance import Provenance
from .._signals.matching import matched_runs
from .fitting import empty_group, provenance_of

_LEAST_COVERAGE = 0.05


class ParcelData(NamedTuple):
    """Parcels and their features' signals, all in the order of the mask."""

    parcels: Parcels
    X: Array  # (volumes or axes, features); a missing feature holds its parcel's mean
    has_data: Array  # for each feature, in any run
    provenance: Provenance  # with the history of the parcels
    steps: Steps  # of the signals alone

    def provenance_of(self, groups: Grouping, origin: str) -> Provenance:
        """Of new parcels that were made from these data, as ``origin`` says."""
        X = self.X
        if not self.has_data.all():
            groups = Grouping.of_values(groups.labels[self.has_data])
            X = X.T[self.has_data].T
        provenance = self.provenance.with_steps(origin)
        return replace(provenance, explained=groups.explained(X), origin=origin)


def read_parcel_data(parcels: Parcels, settings: Settings, runs: Runs, purpose: str) -> ParcelData:
    """``purpose`` is for Methods, as in "The parcels were adapted"."""
    runs = matched_runs(parcels.provenance, settings, runs)
    runs_space_name = common_space(runs.usable)
    source = runs.typical.sources[0]
    home = _home_of(parcels, settings, runs)
    space = home.space_of(source)
    groups = Grouping(parcels.groups.labels[parcels.reader.order])

    sites = home.space.nearest_sites(space, source.name)[home.sites]
    if (sites < 0).all():
        raise _too_little(source.name, 0, parcels)
    reader = replace(home, any_field=True)
    if not home.space.lines_up_with(space):
        reader = replace(reader, space=space, sites=sites)

    group = replace(empty_group(settings, reader, runs, peak=2), n_present=np.zeros(len(sites)))
    group, runs = group.add(runs, settings.resources, parcels=groups)
    has_data = np.asarray(group.n_present) > 0
    if has_data.mean() < _LEAST_COVERAGE:
        raise _too_little(source.name, has_data.mean(), parcels)

    space_name = parcels.provenance.space_name or runs_space_name
    provenance = provenance_of(group, purpose)
    steps = provenance.steps
    history = parcels.provenance.history(groups.count) + steps
    network_step = parcels.provenance.network_step
    provenance = replace(
        provenance, space_name=space_name, steps=history, network_step=network_step
    )
    return ParcelData(Parcels(home, groups, parcels.lut), group.matrix, has_data, provenance, steps)


def graph_of(parcels: Parcels, settings: Settings, runs: Runs) -> Graph:
    """Of the features of their ``ParcelData``. Without a mesh it fails, and so comes first."""
    home = _home_of(parcels, settings, runs)
    return home.space.graph(home.mask(), settings.masking.neighborhood)


def _home_of(parcels: Parcels, settings: Settings, runs: Runs) -> Reader:
    home = replace(parcels.reader.in_mask_order(), cleaning=settings.cleaning)
    space = home.space_of(runs.typical.sources[0])
    brings_mesh = space.key == home.space.key and space.mesh  # as a SurfaceImage or a folder may
    return replace(home, space=space) if brings_mesh else home


def _too_little(name: str, share: float, parcels: Parcels) -> ValueError:
    return ValueError(
        f"{name} has data in only {share:.0%} of {parcels.name}. Bring both into one space."
    )
