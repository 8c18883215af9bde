"""The slow and obvious version of each number that nirena gives.

Whole arrays, float64, and nothing from nirena or nilearn. Signals are (volumes, features), a series
is (x, y, z, volumes), and whatever is missing is NaN.
"""

import nibabel as nib
import numpy as np
from scipy import interpolate, ndimage, signal, sparse, stats
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial.distance import cdist

# Images


def nearest(values, affine, shape, new_affine):
    """One map on another grid; 0 where it does not reach."""
    cells = np.indices(shape).reshape(3, -1).T
    places = nib.affines.apply_affine(np.linalg.inv(affine) @ new_affine, cells)
    places = np.floor(places + 0.5).astype(int)
    is_inside = ((places >= 0) & (places < values.shape)).all(axis=1)
    moved = np.zeros(len(cells), values.dtype)
    moved[is_inside] = values[tuple(places[is_inside].T)]
    return moved.reshape(shape)


def resample(series, affine, shape, new_affine):
    """By cubic splines, within each volume's range."""
    matrix = np.linalg.inv(affine) @ new_affine
    volumes = []
    for volume in np.moveaxis(series, -1, 0):
        moved = ndimage.affine_transform(volume, matrix, output_shape=shape, order=3)
        volumes.append(moved.clip(min(volume.min(), 0), max(volume.max(), 0)))
    return np.stack(volumes, axis=-1)


def smooth(series, affine, fwhm, mask):
    """A gap inside the mask has no weight. Outside it, NaN is 0."""
    sigmas = [*fwhm / np.sqrt(8 * np.log(2)) / nib.affines.voxel_sizes(affine), 0]
    is_gap = np.isnan(series) & mask[..., None]
    smoothed = ndimage.gaussian_filter(np.nan_to_num(series), sigmas)
    if is_gap.any():
        weights = ndimage.gaussian_filter(1.0 * ~is_gap, sigmas)
        smoothed /= np.where(is_gap, np.nan, weights)
    return smoothed


# Parcels


def members_of(labels):
    """The features of each label, in ascending order."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def parcel_means(signals, labels):
    means = [np.ma.masked_invalid(signals[:, own]).mean(axis=1) for own in members_of(labels)]
    return np.ma.column_stack(means).filled(np.nan)


def coverage(signals, labels):
    """(volumes, parcels)"""
    return parcel_means(1.0 * np.isfinite(signals), labels)


def rena(signals, adjacency, n_clusters):
    """Algorithm 1 of the paper."""
    rows = signals.T.astype(float)
    labels = np.arange(len(rows))
    heads, tails = adjacency.nonzero()
    while len(rows) > n_clusters:
        distances = np.square(rows[heads] - rows[tails]).sum(axis=1)
        order = np.lexsort([distances, heads])
        links = order[np.diff(heads[order], prepend=-1) > 0]
        ends = np.sort([heads[links], tails[links]], axis=0)
        links = links[np.unique(ends[0] * np.int64(len(rows)) + ends[1], return_index=True)[1]]
        links = links[np.argsort(distances[links])][: len(rows) - n_clusters]
        forest = sparse.coo_array(
            (np.ones(len(links)), (heads[links], tails[links])), (len(rows), len(rows))
        )
        groups = connected_components(forest, directed=False)[1]
        sums = sparse.csr_array((np.ones(len(rows)), (groups, np.arange(len(rows))))) @ rows
        rows = sums / np.bincount(groups)[:, None]
        labels = groups[labels]
        crosses = groups[heads] != groups[tails]
        heads, tails = groups[heads[crosses]], groups[tails[crosses]]
    return labels


# Time


def clean(signals, kept, confounds=None, detrend=False, standardize=None, **band):
    """The kept volumes, filtered and without confounds. ``band`` has t_r, low_pass, high_pass."""
    signals = signals[kept]
    design = np.empty((len(kept), 0)) if confounds is None else confounds[kept]
    is_filtered = band.get("low_pass") or band.get("high_pass")
    if not (is_filtered or detrend or standardize or design.size):
        return signals

    is_broken = np.isnan(signals).any(axis=0)
    signals = np.where(is_broken, 0, signals)
    levels = signals.mean(axis=0)
    both = np.hstack([design, signals])
    if is_filtered:
        both = _filtered(both, kept, detrend, **band)
    elif detrend:
        both = signal.detrend(both, axis=0)
    design, signals = np.hsplit(both, [design.shape[1]])
    if design.size:
        design = stats.zscore(design)
        signals = signals - design @ np.linalg.lstsq(design, signals)[0]

    if standardize:
        scales = signals.std(axis=0, ddof=1)
        if standardize == "psc":  # the level is put back where cleaning has removed it
            is_removed = detrend or band.get("high_pass")
            scales = (signals.mean(axis=0) + levels * bool(is_removed)) / 100
        signals = (signals - signals.mean(axis=0)) / np.where(scales > 1e-7, scales, np.inf)
    return np.where(is_broken, np.nan, signals)


def _filtered(signals, kept, detrend, t_r, low_pass=None, high_pass=None):
    times = np.arange(kept[0], kept[-1] + 1)
    if len(times) > len(kept):
        signals = interpolate.CubicSpline(kept, signals)(times)
    if detrend:
        signals = signal.detrend(signals, axis=0)
    if low_pass and high_pass:
        design = [high_pass, low_pass], "bandpass"
    else:
        design = (low_pass, "lowpass") if low_pass else (high_pass, "highpass")
    sections = signal.butter(5, *design, fs=1 / t_r, output="sos")
    return signal.sosfiltfilt(sections, signals, axis=0)[kept - kept[0]]


def mean_filled(signals, kept):
    """A feature's gaps take its mean over the kept volumes. Each must have some value."""
    return np.where(np.isnan(signals), np.nanmean(signals[kept], axis=0), signals)


def high_variance_confounds(signals):
    detrended = signal.detrend(signals, axis=0)
    variances = np.square(detrended).mean(axis=0)
    noisiest = detrended[:, variances > np.percentile(variances, 98)]
    return np.linalg.svd(noisiest, full_matrices=False)[0][:, :5]


# Connectomes


def partial_correlation(signals):
    """With the shrinkage of Ledoit and Wolf (2004)."""
    scores = stats.zscore(signals.astype(float))
    n, k = scores.shape
    sample = scores.T @ scores / n
    distance = np.square(sample - np.eye(k)).sum()
    noise = sum(np.square(np.outer(row, row) - sample).sum() for row in scores) / n**2
    shrinkage = min(noise, distance) / distance
    precision = np.linalg.inv((1 - shrinkage) * sample + shrinkage * np.eye(k))
    scales = np.sqrt(np.diag(precision))
    return 2 * np.eye(k) - precision / np.outer(scales, scales)


# Scores


def variance_explained(signals, labels):
    scores = stats.zscore(signals)
    within = sum(scores[:, own].var(axis=1).sum() * len(own) for own in members_of(labels))
    return 1 - within / (scores.var(axis=1).sum() * len(labels))


def homogeneity(signals, labels):
    parcels = [own for own in members_of(labels) if len(own) > 1]
    sizes = np.array([len(own) for own in parcels])
    sums = np.array([np.corrcoef(signals[:, own].T).sum() for own in parcels])
    return np.average((sums - sizes) / (sizes * (sizes - 1)), weights=sizes)


def dcbc(signals, labels, distances_from, anchors=None, reach=35):
    """Zhi et al. (2022), on the pairs that have one of ``anchors``, or on all pairs."""
    centred = signals - signals.mean(axis=0)
    norms = np.linalg.norm(centred, axis=0)
    anchors = np.arange(len(labels)) if anchors is None else anchors
    sums = np.zeros((3, 2 * reach))
    for some in np.array_split(anchors, 1 + len(anchors) // 64):
        distances = distances_from(some)
        rows, others = np.nonzero((distances > 0) & (distances <= reach))
        rings = np.ceil(distances[rows, others] - 1e-9).astype(int) - 1
        bins = 2 * rings + (labels[some][rows] == labels[others])
        covariances = (centred[:, some].T @ centred)[rows, others]
        products = norms[some][rows] * norms[others]
        sums += [np.bincount(bins, each, 2 * reach) for each in (None, covariances, products)]

    by_ring = sums.reshape(3, reach, 2)
    counts, covariances, products = by_ring[:, by_ring[0].all(axis=1)]
    across, within = (covariances / products).T
    return np.average(within - across, weights=1 / (1 / counts).sum(axis=1))


def straight_distances(points):
    return lambda anchors: cdist(points[anchors], points)


def distances_on(adjacency, points, is_voxel):
    """Along the mesh between vertices, straight between voxels, and infinite between the two."""
    heads, tails = adjacency.nonzero()
    lengths = np.linalg.norm(points[heads] - points[tails], axis=1)
    edges = sparse.csr_array((lengths, (heads, tails)), adjacency.shape)

    def distances_from(anchors):
        along = dijkstra(edges, indices=anchors, limit=36)
        return np.where(is_voxel[anchors, None] & is_voxel, cdist(points[anchors], points), along)

    return distances_from


# Maps


def dual_regression(signals, maps):
    """Time courses, and the run's own maps. ``maps`` is (components, features)."""
    spatial = np.column_stack([maps.T, np.ones(maps.shape[1])])
    courses = np.linalg.lstsq(spatial, signals.T)[0][:-1].T
    temporal = np.column_stack([stats.zscore(courses), np.ones(len(courses))])
    return courses, np.linalg.lstsq(temporal, signals)[0][:-1]
