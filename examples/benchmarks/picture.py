"""The README's picture: python examples/benchmarks/picture.py DATA OUTPUT.png."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import people

from nirena import learn_atlas
from nirena.plotting import plot_connectome_matrix, plot_parcels

data = Path(sys.argv[1])
runs = people.runs(data)
atlases = {
    "nirena, learned from six people": learn_atlas(runs, 200, mesh=people.meshes(data)),
    "Schaefer 2018, from 1,489": people.schaefer(data, 200),
}
figure = plt.figure(figsize=(12, 6))
for bottom, (title, atlas) in zip([0.52, 0.03], atlases.items(), strict=True):
    plot_parcels(atlas, axes=figure.add_axes((0.01, bottom + 0.06, 0.64, 0.33)), title=title)
    matrix = np.mean([np.corrcoef(signals.T) for signals in atlas.transform(runs)], axis=0)
    axes = figure.add_axes((0.74, bottom + 0.02, 0.23, 0.44))
    plot_connectome_matrix(matrix, atlas, axes=axes)
    axes.set_xticks([])
figure.savefig(sys.argv[2], dpi=110)
