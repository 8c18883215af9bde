"""Group parcels into networks, and number, name and colour them by those."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import PurePath

import numpy as np
import pandas as pd

from .._arguments.checks import check_count
from .._arguments.sentences import Steps
from .._arguments.settings import Settings
from .._arguments.warning_log import collect_warnings, warn
from .._core.grouping import Grouping
from .._kernels.compiling import Array
from .._kernels.threads import threads
from .._reading.runs import Runs
from .._results.atlases.network_names import (
    OTHER,
    colors_of,
    network_name,
    networks_of,
    shades,
    yeo_rank,
)
from .._results.atlases.opening import Atlas
from .._results.parcels import Parcels
from .overlap import regions_of_features
from .parcel_data import read_parcel_data
from .partners import pairs_of, sides_of

_STRONGEST = 0.225  # the share of its connections that make up a parcel's profile
_MOST_TARGETS = 1000  # parcels that a profile has connections to
_STARTS = 30  # of k-means
_MOST_PROFILES = 5000  # that are ranked at once, and that every start of k-means is made on
_SAMPLE = 1500  # of more than that, for the starts. All 30 on 40,000 profiles take minutes.
# Of a parcel, inside any network. Yeo's thin volume covers 17% or more of each of Schaefer's 200,
# and up to 8% of Tian's subcortical regions.
_LEAST_COVERED = 0.1
_MOST_NETWORKS = 20  # an atlas with more regions than this is likelier one of parcels
_SIDE_IN_NAME = re.compile(r"[-_ ]([lr]h?|left|right)$|^(left|right)[- ]|^[lr]_", re.IGNORECASE)
_NO_NETWORK = re.compile(
    r"(left_|right_|[lr]h?_)?(unknown|background|unlabell?ed|medial.?wall|\?\?\?)",
    re.IGNORECASE,
)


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
        data = read_parcel_data(parcels, settings, runs, "Networks were learned")
        signals = data.parcels.groups.reduce(data.X)
    return by_connectivity(parcels, signals, count, data.steps).with_warnings(warnings)


def by_connectivity(parcels: Parcels, signals: Array, count: int, steps: Steps = ()) -> Parcels:
    """``signals`` is (volumes or axes, parcels), with no mean, and was made by ``steps``.

    Partners stay together.
    """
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
    return renamed(parcels, networks, list(names.values()), " ".join([*steps, sentence]))


def by_atlas(parcels: Parcels, atlas: Atlas) -> Parcels:
    """Each parcel, or pair, joins the network that holds most of it, unless all hardly touch it."""
    table = _networks_in(atlas)
    network_of = table["network"]
    regions = regions_of_features(parcels, atlas)
    pairs = pairs_of(parcels.lut)
    features = pd.DataFrame({"pair": parcels.groups.then(pairs).labels, "region": regions})
    votes = features.value_counts().reset_index().join(network_of, on="region", how="inner")
    votes = votes.groupby(["pair", "network"], as_index=False)["count"].sum()
    winners = votes.loc[votes.groupby("pair")["count"].idxmax()].set_index("pair")["network"]

    is_covered = features["region"].isin(table.index)
    covered = is_covered.groupby(features["pair"]).mean()
    winners = winners[covered[winners.index] >= _LEAST_COVERED]
    networks = winners.reindex(pairs.labels, fill_value=OTHER).tolist()

    unit = "parcel" if pairs.count == parcels.groups.count else "pair of parcels"
    sentence = (
        f"Each {unit} was given the network of {PurePath(atlas.name).name} that holds most of "
        f"it, or {OTHER} if that atlas covers less than {_LEAST_COVERED:.0%} of it."
    )
    colors = colors_of(network_of, table["color"])
    return renamed(parcels, networks, list(network_of.unique()), sentence, colors)


def renamed(
    parcels: Parcels,
    networks: list[str],
    order: list[str],
    sentence: str,
    colors: Mapping[str, str] | None = None,
) -> Parcels:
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
    lut["color"] = shades(lut["network"], numbers, order, colors)

    provenance = parcels.provenance.with_networks(sentence)
    before = None if parcels.groups_before is None else new_row[parcels.groups_before]
    groups = Grouping(new_row[parcels.groups.labels])
    return Parcels(parcels.reader, groups, lut, provenance, before)


def _profiles(signals: Array) -> Array:
    """For each parcel, a ramp over the ranks of its strongest correlations; 0 if it is flat."""
    norms = np.linalg.norm(signals.astype(float), axis=0)
    units = signals / np.where(norms > 0, norms, 1)
    targets = np.flatnonzero(norms)
    targets = targets[:: 1 + len(targets) // _MOST_TARGETS]

    profiles = np.empty((len(norms), len(targets)))
    for start in range(0, len(norms), _MOST_PROFILES):
        rows = slice(start, start + _MOST_PROFILES)
        correlations = units[:, rows].T @ units[:, targets]
        ranks = np.empty(correlations.shape, int)
        np.put_along_axis(
            ranks, correlations.argsort(axis=1, kind="stable"), 1 + np.arange(len(targets)), axis=1
        )
        ramps = np.clip(ranks / max(1, len(targets)) - (1 - _STRONGEST), 0, None)
        profiles[rows] = ramps * (norms[rows] > 0)[:, None]
    return profiles


def _k_means(profiles: Array, weights: Array, count: int) -> Array:
    """Seeded, and on one thread, so that the same data give the same networks."""
    from sklearn.cluster import KMeans  # slow to import
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        k_means = KMeans(count, n_init=_STARTS, random_state=0)
        if len(profiles) > _MOST_PROFILES and count < _SAMPLE:
            sample = np.random.default_rng(0).choice(len(profiles), _SAMPLE, replace=False)
            k_means.fit(profiles[sample], sample_weight=weights[sample])
            k_means = KMeans(count, init=k_means.cluster_centers_, n_init=1, copy_x=False)
        return np.asarray(k_means.fit_predict(profiles, sample_weight=weights))


def _networks_in(atlas: Atlas) -> pd.DataFrame:
    """Each region's ``network`` and ``color``, by label, in the order of the networks.

    The regions are networks, unless their table or names say which they are in.
    """
    labels = sorted(atlas.region_labels)
    entries = [atlas.legend.get(label, ("", None)) for label in labels]
    regions = pd.DataFrame(entries, labels, ["name", "color"])
    regions = regions[[not _NO_NETWORK.fullmatch(name) for name in regions["name"]]]
    if regions.empty:
        raise ValueError(f"{atlas.name} has only background. Pass an atlas of networks.")

    table = regions if atlas.table is None else atlas.table.reindex(regions.index)
    networks = networks_of(table.assign(name=regions["name"]))
    if networks is not None:
        return regions.assign(network=networks)

    regions = regions.sort_values("name", key=lambda names: names.map(yeo_rank), kind="stable")
    regions["network"] = list(map(network_name, regions["name"], regions.index))
    count = regions["network"].nunique()
    have_sides = np.mean([bool(_SIDE_IN_NAME.search(name)) for name in regions["name"]]) > 0.5
    if count > _MOST_NETWORKS or have_sides:
        warn(
            f"the regions of {atlas.name} are taken as {count} networks, as neither their names "
            "nor a table say which network each is in. If they are parcels, put a table with a "
            "'network' column beside it, or pass an atlas of networks, such as Yeo's."
        )
    return regions
