"""Move boundary features to a touching parcel when that lowers the energy (Hartigan's rule).

The energy is the inertia, plus a price for each edge between two parcels, plus any tolls.
A feature at a squared distance d from the mean of n features adds ``d * n / (n + 1)`` to the
inertia by joining them. If it is one of them, it takes away ``d * n / (n - 1)`` by leaving.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._kernels.compiling import Array, Index, filled, helper, kernel, read_only
from ..._kernels.rows import blend, fetch, squared_distance
from ..._kernels.simd import row
from ..._kernels.threads import spread
from ..grouping import Grouping
from .partition import Partition, may_move

TENSION = 0.125  # what compactness=1 stands for
_VOXEL_NEIGHBORS = 6
_FULL_SWEEP_EVERY = 4
_FEATURES_AHEAD = 2


class Signals(NamedTuple):
    """Those of the features, and the parcels' means, which moves keep up to date."""

    rows: Array  # (n_features, n_samples)
    means: Array  # (n_parcels, n_samples)
    inertia: float  # before any move

    @staticmethod
    def of(rows: Array, partition: Partition) -> "Signals":
        means, inertia = Grouping(partition.labels, partition.sizes).means_and_inertia(rows.T)
        return Signals(read_only(rows), means.T, inertia)


class Rules(NamedTuple):
    """What a move must respect, and what it pays beside the inertia."""

    min_sizes: Array  # (n_parcels,)
    max_size: int
    edge_price: float = 0.0
    # Both empty, or (n_features,): a feature pays its toll while outside its parcel in ``homes``.
    tolls: Array = np.empty(0)
    homes: Array = np.empty(0, Index)

    @staticmethod
    def under_tension(
        signals: Signals,
        partition: Partition,
        tension: float,
        max_size: int,
        pulls: Array | None = None,
    ) -> "Rules":
        """Rules in which a cut edge costs ``tension`` times a feature's mean squared residual.

        That holds for six neighbours, and more neighbours share the same total. So the price has
        no unit, and fades on clean data. ``pulls`` are tolls, also in mean squared residuals.
        Like a drop of water, a parcel under tension would vanish, so it keeps half its size.
        """
        rows, _, inertia = signals
        edge_price = _VOXEL_NEIGHBORS * tension * inertia / max(1, len(partition.neighbors))
        half_sizes = (partition.sizes + 1) // 2  # rounded up
        if pulls is None:
            return Rules(half_sizes, max_size, edge_price)

        mean_residual = inertia / len(rows)
        return Rules(half_sizes, max_size, edge_price, tolls=pulls * mean_residual)


def refine(
    signals: Signals, partition: Partition, rules: Rules, movable: Array, n_sweeps: int
) -> None:
    """Improve ``partition`` in place.

    Moves are made in order of their promised gain, so the order of features does not matter.
    A sweep looks only around the moves of the last, and makes a fraction as many. Every fourth
    looks everywhere again, since the means have drifted.
    """
    rows, means, _ = signals
    candidates = np.flatnonzero(movable)
    for sweep in range(n_sweeps):
        movers, targets = _best_moves(candidates, rows, means, partition, rules)
        is_full_sweep = sweep % _FULL_SWEEP_EVERY == 0
        if is_full_sweep and not len(movers):
            return

        next_is_full_sweep = (sweep + 1) % _FULL_SWEEP_EVERY == 0
        to_revisit = np.full(len(rows), next_is_full_sweep)
        for wave in _waves(movers, targets, partition):
            arguments = wave, targets, rows, means, partition, rules, to_revisit
            spread(_move, len(wave), *arguments, grain=128)
        candidates = np.flatnonzero(to_revisit & movable)


def _best_moves(
    candidates: Array, rows: Array, means: Array, partition: Partition, rules: Rules
) -> tuple[Array, Array]:
    """The candidates that gain by moving, best first, and their targets in (n_features,)."""
    targets = np.empty(len(rows), Index)
    gains = np.zeros(len(candidates))
    arguments = candidates, rows, means, partition, rules, targets, gains
    spread(_propose, len(candidates), *arguments, grain=512)

    has_gain = gains > 0
    best_first = np.argsort(-gains[has_gain], kind="stable")
    return candidates[has_gain][best_first], targets


def _waves(movers: Array, targets: Array, partition: Partition) -> list[Array]:
    """The movers in successive groups, within which no two moves share a parcel."""
    bounds, order = Grouping(_wave_numbers(movers, targets, partition)).members
    by_wave = movers[order]
    return [np.sort(by_wave[start:stop]) for start, stop in pairwise(bounds)]


@helper
def _toll(feature: int, parcel: int, rules: Rules) -> float:
    """What the feature pays for being in this parcel. The pointers are taken before the branch."""
    tolls = row(rules.tolls, 0)
    homes = row(rules.homes, 0)
    return tolls[feature] if len(rules.tolls) and homes[feature] != parcel else 0.0


@kernel
def _propose(
    start: int,
    stop: int,
    candidates: Array,
    rows: Array,
    means: Array,
    partition: Partition,
    rules: Rules,
    targets: Array,
    gains: Array,
) -> None:
    """Write the best touching parcel to ``targets[feature]``, and the gain to ``gains[position]``.

    The gain stays zero where the sizes allow no move. The partition is only read. ``contacts``
    counts the edges from one feature to each parcel, and is zero between features.
    """
    labels, sizes, bounds, neighbors, _ = partition
    n_samples = rows.shape[1]
    contacts = filled(np.empty(len(sizes), Index), 0)
    touching = np.empty(len(sizes) + 1, Index)

    for position in range(start, stop):
        feature = candidates[position]
        upcoming = candidates[min(position + _FEATURES_AHEAD, stop - 1)]
        fetch(row(rows, upcoming), n_samples)
        signal = row(rows, feature)
        home = labels[feature]

        n_touching = 0
        for edge in range(bounds[feature], bounds[feature + 1]):
            parcel = labels[neighbors[edge]]
            # Write always and advance sometimes: a branch here cannot be predicted.
            touching[n_touching] = parcel
            n_touching += (contacts[parcel] == 0) & (parcel != home)
            contacts[parcel] += 1

        best_cost = np.inf
        for choice in range(n_touching):
            parcel = touching[choice]
            size = sizes[parcel]
            if size < rules.max_size:
                cost = squared_distance(signal, row(means, parcel), n_samples) * size / (size + 1)
                cost += _toll(feature, parcel, rules) - rules.edge_price * contacts[parcel]
                if cost < best_cost:
                    best_cost = cost
                    targets[feature] = parcel
            contacts[parcel] = 0

        home_size = sizes[home]
        if best_cost < np.inf and home_size > rules.min_sizes[home]:
            to_home = squared_distance(signal, row(means, home), n_samples)
            home_cost = to_home * home_size / (home_size - 1)
            home_cost += _toll(feature, home, rules)
            home_cost -= rules.edge_price * contacts[home]
            gains[position] = home_cost - best_cost
        contacts[home] = 0


@kernel
def _wave_numbers(movers: Array, targets: Array, partition: Partition) -> Array:
    """The first wave in which each move follows all earlier ones that share a parcel with it.

    Moves of one wave share no parcel, so threads make them with the result of the serial order.
    """
    waves = np.empty(len(movers), np.int64)
    first_free_wave = filled(np.empty(len(partition.sizes), np.int64), 0)
    for position in range(len(movers)):
        feature = movers[position]
        home = partition.labels[feature]
        target = targets[feature]
        wave = max(first_free_wave[home], first_free_wave[target])
        waves[position] = wave
        first_free_wave[home] = wave + 1
        first_free_wave[target] = wave + 1
    return waves


@kernel
def _move(
    start: int,
    stop: int,
    movers: Array,
    targets: Array,
    rows: Array,
    means: Array,
    partition: Partition,
    rules: Rules,
    to_revisit: Array,
) -> None:
    """Make the moves of one wave that still lower the energy, after the waves before it.

    Changes ``partition`` and ``means`` (n_parcels, n_samples) in place and in step, and sets
    ``to_revisit`` around each feature that moves. Parcels stay connected, and no move takes a
    size past its limit.
    """
    labels, sizes, bounds, neighbors, _ = partition
    n_samples = rows.shape[1]
    scratch = np.empty(2 * len(labels), Index)

    for position in range(start, stop):
        upcoming = movers[min(position + _FEATURES_AHEAD, stop - 1)]
        fetch(row(rows, upcoming), n_samples)
        fetch(row(means, labels[upcoming]), n_samples)
        fetch(row(means, targets[upcoming]), n_samples)

        feature = movers[position]
        home = labels[feature]
        target = targets[feature]
        home_size = sizes[home]
        target_size = sizes[target]
        if home_size <= rules.min_sizes[home] or target_size >= rules.max_size:
            continue

        newly_cut = 0
        for edge in range(bounds[feature], bounds[feature + 1]):
            parcel = labels[neighbors[edge]]
            newly_cut += int(parcel == home) - int(parcel == target)
        penalty = rules.edge_price * newly_cut
        penalty += _toll(feature, target, rules)
        penalty -= _toll(feature, home, rules)

        signal = row(rows, feature)
        home_mean = row(means, home)
        target_mean = row(means, target)
        to_target = squared_distance(signal, target_mean, n_samples)
        to_home = squared_distance(signal, home_mean, n_samples)
        target_cost = to_target * target_size / (target_size + 1) + penalty
        home_cost = to_home * home_size / (home_size - 1)

        if target_cost < home_cost and may_move(feature, target, partition, scratch):
            home_share = rows.dtype.type(-1 / (home_size - 1))
            target_share = rows.dtype.type(1 / (target_size + 1))
            blend(home_mean, home_mean, signal, n_samples, home_share)
            blend(target_mean, target_mean, signal, n_samples, target_share)
            labels[feature] = target
            sizes[home] = home_size - 1
            sizes[target] = target_size + 1
            for edge in range(bounds[feature], bounds[feature + 1]):
                to_revisit[neighbors[edge]] = True
