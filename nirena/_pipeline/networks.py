"""Group parcels into networks, and number, name and colour them by those."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._arguments.checks import check_count
from .._arguments.settings import Settings
from .._arguments.warning_log import collect_warnings
from .._core.grouping import Grouping
from .._core.kernels import Array
from .._core.threads import threads
from .._reading.runs import Runs
from .._results.atlases import Atlas
from .._results.networks import OTHER, network_name, networks_of, shades
from .._results.parcels import Parcels
from .overlap import regions_of_features
from .parcel_data import read_parcel_data
from .sides import pairs_of, sides_of

_STRONGEST = 0.225  # the share of its connections that make up a parcel's profile
_MOST_TARGETS = 1000  # parcels that a profile has connections to
_STARTS = 30  # of k-means


def check_networks(count: int, n_parcels: int, n_volumes: int) -> None:
    check_count("networks", count)
    if count > n_parcels:
        raise ValueError(
            f"networks={count} exceeds the {n_parcels} parcels or pairs. Lower it, or learn an "
            "atlas with networks=None (--networks none)."
        )
    if n_volumes < 3:
        raise ValueError(
            f"networks are learned from correlations, and {n_volumes} volumes give none. Pass "
            "more, or an atlas of networks."
        )


def learn_networks(parcels: Parcels, settings: Settings, runs: Runs, count: int) -> Parcels:
    """By the parcels' connectivity in these runs."""
    check_networks(count, pairs_of(parcels.lut).count, sum(run.n_kept for run in runs.usable))
    settings = replace(settings, metric="correlation")
    with threads(settings.resources.n_jobs), collect_warnings(runs.warnings) as warnings:
        data = read_parcel_data(parcels, settings, runs)
        signals = data.parcels.groups.reduce(data.X)
    return by_connectivity(parcels, signals, count).with_warnings(warnings)


def by_connectivity(parcels: Parcels, signals: Array, count: int) -> Parcels:
    """``signals`` is (volumes or axes, parcels), with no mean. Partners stay together."""
    pairs = pairs_of(parcels.lut)
    _, by_pair = pairs.members
    profiles = _profiles(signals)[by_pair].reshape(pairs.count, -1)
    sizes = np.bincount(pairs.labels, parcels.groups.sizes)
    has_signal = profiles.any(axis=1)
    check_networks(count, has_signal.sum(), len(signals))
    clusters = np.full(pairs.count, -1)
    clusters[has_signal] = _k_means(profiles[has_signal], sizes[has_signal], count)

    # From the back of the brain to the front, or by size where places are not known.
    table = parcels.lut.assign(cluster=pairs.expand(clusters)).query("cluster >= 0")
    ranks = table.groupby("cluster").agg({"y": "mean", "size": "sum"})
    ranked = ranks.sort_values(["y", "size"], ascending=[True, False]).index
    names = {cluster: f"Net{number}" for number, cluster in enumerate(ranked, 1)}
    networks = [names.get(cluster, OTHER) for cluster in pairs.expand(clusters)]
    sentence = (
        f"Parcels were grouped into {count} networks by k-means on their strongest correlations."
    )
    return renamed(parcels, networks, list(names.values()), sentence)


def by_atlas(parcels: Parcels, atlas: Atlas) -> Parcels:
    """Each parcel, or pair, joins the network that holds most of it."""
    network_of = _networks_in(atlas)
    regions = regions_of_features(parcels, atlas)
    pairs = pairs_of(parcels.lut)
    features = pd.DataFrame({"pair": parcels.groups.then(pairs).labels, "region": regions})
    votes = features.value_counts().reset_index().join(network_of, on="region", how="inner")
    votes = votes.groupby(["pair", "network"], as_index=False)["count"].sum()
    winners = votes.loc[votes.groupby("pair")["count"].idxmax()].set_index("pair")["network"]
    networks = winners.reindex(pairs.labels, fill_value=OTHER).tolist()
    sentence = f"Each parcel was given the network of {atlas.name} that holds most of it."
    return renamed(parcels, networks, list(network_of.unique()), sentence)


def renamed(parcels: Parcels, networks: list[str], order: list[str], sentence: str) -> Parcels:
    """The parcels in the order of hemispheres and networks, with new labels, names and colours."""
    lut = parcels.lut.reset_index(drop=True)
    pairs = pairs_of(lut)
    sides = sides_of(parcels)
    order = [*(network for network in order if network != OTHER), OTHER]
    keys = pd.DataFrame(
        {
            "side": np.where(sides == 0, 2, sides),
            "network": [order.index(network) for network in networks],
            "y": lut["y"].groupby(pairs.labels).transform("mean"),
            "pair": pairs.labels,
        }
    )
    rows = keys.sort_values(list(keys)).index.to_numpy()
    new_row = np.argsort(rows)

    lut = lut.assign(
        hemisphere=pd.Series(sides).map({-1: "L", 1: "R"}),
        network=networks,
        old_index=lut["index"],
        old_name=lut["name"],
        index=new_row + 1,
    )
    if "partner" in lut:
        lut["partner"] = lut["partner"].map(lut.set_index("old_index")["index"])
    lut = lut.iloc[rows].reset_index(drop=True)
    prefixes = pd.Series(sides[rows]).map({-1: "LH_", 0: "", 1: "RH_"}) + lut["network"]
    numbers = prefixes.groupby(prefixes).cumcount() + 1
    lut["name"] = prefixes + "_" + numbers.astype(str)
    lut["color"] = shades(lut["network"], numbers, order)

    steps = [step for step in parcels.provenance.further_steps if "network" not in step]
    provenance = replace(parcels.provenance, further_steps=(*steps, sentence))
    before = None if parcels.groups_before is None else new_row[parcels.groups_before]
    groups = Grouping(new_row[parcels.groups.labels])
    return Parcels(parcels.reader, groups, lut, provenance, before)


def _profiles(signals: Array) -> Array:
    """For each parcel, a ramp over the ranks of its strongest correlations; 0 if it is flat."""
    norms = np.linalg.norm(signals.astype(float), axis=0)
    units = signals / np.where(norms > 0, norms, 1)
    targets = np.flatnonzero(norms)
    targets = targets[:: 1 + len(targets) // _MOST_TARGETS]
    ranks = 1 + (units.T @ units[:, targets]).argsort(axis=1).argsort(axis=1)
    ramps = np.clip(ranks / max(1, len(targets)) - (1 - _STRONGEST), 0, None)
    return np.asarray(ramps * (norms > 0)[:, None])


def _k_means(profiles: Array, weights: Array, count: int) -> Array:
    """Seeded, and on one thread, so that the same data give the same networks."""
    from sklearn.cluster import KMeans  # slow to import
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        k_means = KMeans(count, n_init=_STARTS, random_state=0)
        return np.asarray(k_means.fit_predict(profiles, sample_weight=weights))


def _networks_in(atlas: Atlas) -> pd.Series:
    """By label. Its regions are networks, unless their table or names say which they are in."""
    labels = np.setdiff1d(atlas.labels, 0)
    names = [atlas.legend.get(label, ("", None))[0] for label in labels]
    table = pd.DataFrame(index=labels) if atlas.table is None else atlas.table.reindex(labels)
    networks = networks_of(table.assign(name=names))
    if networks is None:
        networks = pd.Series(map(network_name, names, labels), labels)
    return networks.rename("network")
