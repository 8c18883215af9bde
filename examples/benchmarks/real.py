"""The real data sets, each in two z-scored halves on the largest piece of its mask."""

from pathlib import Path
from typing import Any, NamedTuple

import nibabel
import numpy as np
from scipy import ndimage, signal, sparse, stats
from sklearn.feature_extraction.image import grid_to_graph


class Halves(NamedTuple):
    halves: list[Any]
    graph: Any
    points: Any
    mask: Any = None


def largest_piece(mask: Any) -> Any:
    pieces = ndimage.label(mask)[0]
    return pieces == np.bincount(pieces[pieces > 0]).argmax()


def lattice(mask: Any) -> Any:
    graph = grid_to_graph(*mask.shape, mask=mask).tocsr()
    graph.setdiag(0)
    graph.eliminate_zeros()
    return graph


def bold(data: Path) -> Halves:
    image = nibabel.load(data / "bold/bold.nii.gz")
    volumes, tissues = image.get_fdata(), nibabel.load(data / "bold/tissues.nii.gz").get_fdata()
    mask = largest_piece((tissues > 0) & (volumes.std(axis=3) > 0))
    halves = [signal.detrend(half, axis=0) for half in np.array_split(volumes[mask].T, 2)]
    return _on_grid(halves, mask, image.affine)


def pain(data: Path) -> Halves:
    """Ten subjects in each half."""
    paths = sorted(data.glob("pain/*.nii.gz"), key=lambda path: path.name.split("_")[::-1])
    maps = np.nan_to_num([nibabel.load(path).get_fdata(dtype=np.float32) for path in paths])
    mask = largest_piece(maps.all(axis=0))
    return _on_grid(np.array_split(maps[:, mask], 2), mask, nibabel.load(paths[0]).affine)


def rest(data: Path) -> Halves:
    X = nibabel.load(data / "rest_surface/rest.lh.mgz").get_fdata()[:, 0, 0]
    points, faces = nibabel.load(data / "rest_surface/fsa5.pial.lh.gii").agg_data()
    mesh = sparse.csr_array((np.ones(faces.size), (faces.ravel(), np.roll(faces, 1, 1).ravel())))
    cortex = X.std(axis=1) > 0
    halves = [stats.zscore(half).astype(np.float32) for half in np.array_split(X[cortex].T, 2)]
    return Halves(halves, (mesh + mesh.T)[cortex][:, cortex], points[cortex])


def _on_grid(halves: list[Any], mask: Any, affine: Any) -> Halves:
    return Halves(
        [stats.zscore(half).astype(np.float32) for half in halves],
        lattice(mask),
        nibabel.affines.apply_affine(affine, np.argwhere(mask)),
        nibabel.Nifti1Image(mask.astype(np.uint8), affine),
    )
