"""Plain, slow answers, and small inputs."""

import importlib
import os
import shutil
import subprocess
from contextlib import suppress

import nibabel as nib
import numpy as np
import pytest
from nibabel import cifti2
from nilearn.surface import InMemoryMesh, SurfaceImage
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

AFFINE = np.array([[3.0, 0, 0, -15], [0, 3, 0, -18], [0, 0, 3, -12], [0, 0, 0, 1]])


def stored_flipped(image):
    """The same image, with its first axis stored the other way."""
    return image.as_reoriented(np.array([[0, -1], [1, 1], [2, 1]]))


def broken_link(path):
    with suppress(OSError):  # Windows allows links only to some users
        path.symlink_to("nowhere")
    if not path.is_symlink():
        pytest.skip("this system makes no links")


def unavailable(reason):
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def tool(name, *args):
    if not shutil.which(name):
        unavailable(f"{name} is not installed")
    done = subprocess.run([name, *map(str, args)], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def module(name):
    try:
        return importlib.import_module(name)
    except ImportError:
        unavailable(f"{name} is not installed")


def values(img):
    return np.asarray(img.dataobj)


def smooth_noise(shape, n, seed=0):
    noise = np.random.default_rng(seed).standard_normal((2, *shape, n))
    smooth = ndimage.gaussian_filter(noise[0], [1.2] * len(shape) + [0])
    return (smooth / smooth.std() + 0.3 * noise[1]).astype(np.float32)


def lattice(mask, reach=1):
    cells = np.argwhere(mask)
    offsets = np.abs(cells[:, None] - cells)
    return sparse.csr_array((offsets.max(axis=2) == 1) & (offsets.sum(axis=2) <= reach))


def mesh_adjacency(faces, n):
    ends = faces.ravel(), np.roll(faces, 1, axis=1).ravel()
    matrix = sparse.csr_array((np.ones(faces.size), ends), shape=(n, n))
    return matrix + matrix.T


def count_pieces(labels, adjacency):
    i, j = adjacency.nonzero()
    same = labels[i] == labels[j]
    inner = sparse.csr_array((np.ones(same.sum()), (i[same], j[same])), shape=adjacency.shape)
    return connected_components(inner, directed=False)[0]


def count_volume_pieces(labels):
    boxes = ndimage.find_objects(labels)
    return sum(ndimage.label(labels[box] == k)[1] for k, box in enumerate(boxes, 1))


def same_partition(a, b):
    return len(set(a)) == len(set(b)) == len(set(zip(a, b, strict=True)))


def error(X, labels):
    one_hot = sparse.csr_array((np.ones(len(labels)), (np.arange(len(labels)), labels)))
    return np.sum((X - (X @ one_hot / np.bincount(labels))[:, labels]) ** 2)


def algorithm_1(X, adjacency, k):
    X, G = X.T.astype(float), adjacency.toarray() > 0
    labels = np.arange(len(X))
    while len(X) > k:
        D = np.where(G & ~np.eye(len(X), dtype=bool), ((X[:, None] - X) ** 2).sum(axis=2), np.inf)
        links = {tuple(sorted((i, row.argmin()))) for i, row in enumerate(D) if row.min() < np.inf}
        Q = np.zeros_like(G)
        for link in sorted(links, key=D.__getitem__)[: len(X) - k]:
            Q[link] = True
        groups = connected_components(Q, directed=False)[1]
        U = np.eye(groups.max() + 1)[groups]
        X, G, labels = U.T @ X / U.sum(axis=0)[:, None], U.T @ G @ U > 0, groups[labels]
    return labels


def sheet(rows=9, columns=10, lone=0):
    """A bent, triangulated sheet, with some vertices that belong to no triangle."""
    index = np.arange(rows * columns).reshape(rows, columns)
    a, b, c, d = index[:-1, :-1], index[1:, :-1], index[:-1, 1:], index[1:, 1:]
    faces = np.concatenate([np.dstack(t).reshape(-1, 3) for t in [(a, b, c), (b, d, c)]])
    y, z = np.divmod(np.arange(index.size + lone), columns)
    return InMemoryMesh(np.column_stack([np.sin(y), y, z]).astype("f4"), faces.astype("i4"))


def surface_run(n=30, seed=0):
    parts = smooth_noise((180,), n, seed)
    return SurfaceImage(
        {"left": sheet(), "right": sheet()}, {"left": parts[:90], "right": parts[90:]}
    )


def cifti_run(n=30, seed=0):
    """Two sheets, and two structures of voxels that touch."""
    cortex = [
        cifti2.BrainModelAxis.from_surface(np.arange(10, 90), 90, f"Cortex{side}")
        for side in ("Left", "Right")
    ]
    halves = np.zeros((2, 6, 4, 4), bool)
    halves[0, :3], halves[1, 3:] = True, True
    deep = [
        cifti2.BrainModelAxis.from_mask(half, f"Thalamus{side}", AFFINE)
        for half, side in zip(halves, ("Left", "Right"), strict=True)
    ]
    models = cortex[0] + cortex[1] + deep[0] + deep[1]
    image = nib.Cifti2Image(
        smooth_noise((len(models),), n, seed).T, (cifti2.SeriesAxis(0, 0.72, n), models)
    )
    image.nifti_header.set_intent("ConnDenseSeries")
    return image


def write_gifti(path, columns):
    arrays = [nib.gifti.GiftiDataArray(np.array(column, "f4")) for column in columns.T]
    nib.GiftiImage(darrays=arrays).to_filename(path)
    return path


def seeds(count):
    """In a sweep, others than in the everyday tests."""
    factor = int(os.environ.get("NIRENA_SWEEP", 0))
    return range(count, count * (1 + factor)) if factor else range(count)
