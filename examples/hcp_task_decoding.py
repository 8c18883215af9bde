"""
Task decoding on HCP
====================

Tell the conditions of HCP's tasks apart from z maps, in subjects that the model has not seen.
"""

import argparse
from pathlib import Path

import numpy as np

from nirena.datasets import fetch_hcp_contrasts
from nirena.decoding import ParcelDecoder
from nirena.plotting import plot_weights

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--data-dir", help="a local HCP tree, or where to download to")
parser.add_argument("--n-subjects", type=int, default=30)
parser.add_argument("--tasks", nargs="+", default=["MOTOR"])
parser.add_argument("--source", choices=["hcp", "neurovault"], default="hcp")
parser.add_argument("--output", type=Path, default=Path("nirena_output"))
args = parser.parse_args()
args.output.mkdir(parents=True, exist_ok=True)

hcp = fetch_hcp_contrasts(
    args.n_subjects, tasks=args.tasks, source=args.source, data_dir=args.data_dir
)
decoder = ParcelDecoder("logistic", cv=5, min_component_size=20)
decoder.fit(hcp.maps, hcp.contrasts, groups=hcp.subjects)
for contrast, scores in decoder.cv_scores_.items():
    print(f"{contrast}: AUC {np.mean(scores):.2f} against the rest")
plot_weights(decoder, output_file=args.output / "hcp_weights.png")
