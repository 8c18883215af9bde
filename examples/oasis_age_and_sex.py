"""
Age and sex from OASIS
======================

Predict age and sex from OASIS grey matter maps. Downloads the archive unless it is cached.
"""

import argparse
from pathlib import Path

import numpy as np

from nirena.datasets import fetch_oasis
from nirena.decoding import ParcelDecoder, ParcelDecoderRegressor
from nirena.plotting import plot_weights

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--data-dir")
parser.add_argument("--n-subjects", type=int)
parser.add_argument("--output", type=Path, default=Path("nirena_output"))
args = parser.parse_args()
args.output.mkdir(parents=True, exist_ok=True)

oasis = fetch_oasis(args.n_subjects, data_dir=args.data_dir)
# Densities share one unit, and z-scoring would blow up the nearly empty voxels at the edge.
settings = {"cv": 5, "standardize": None, "min_component_size": 20}
for name, y, decoder in [
    (
        "age",
        oasis.age,
        ParcelDecoderRegressor("ridge", scoring="neg_mean_absolute_error", **settings),
    ),
    ("sex", oasis.sex, ParcelDecoder("logistic", scoring="accuracy", **settings)),
]:
    decoder.fit(oasis.gray_matter_maps, y)
    label, scores = list(decoder.cv_scores_.items())[-1]
    print(f"{name}: {decoder.scoring} {np.mean(scores):.2f} on held-out subjects")
    plot_weights(decoder, label, title=name, output_file=args.output / f"oasis_{name}.png")
