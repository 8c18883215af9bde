"""Distortion, time and percolation against k, on the simulated cube or on HCP motor maps."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import METHODS, arguments, finish, fit, lines, masked

from nirena.datasets import fetch_hcp_contrasts, make_smooth_volumes
from nirena.metrics import largest_cluster, relative_distortion

args = arguments(__doc__, "hcp")
if args.hcp:  # there is no clean signal, so the maps stand for it
    noisy, mask = masked(
        fetch_hcp_contrasts(args.n_subjects, tasks="MOTOR", data_dir=args.hcp).maps
    )
    title, clean = "HCP motor maps", noisy
else:
    mask = np.ones((10 if args.quick else args.side or 50,) * 3, bool)
    clean, noisy = make_smooth_volumes(20 if args.quick else 200, mask.shape, random_state=0)
    title = f"Simulated cube: {mask.size:,} voxels, {len(noisy) // 2} volumes to learn from"
half, rows = len(noisy) // 2, []
for name in METHODS:
    for fraction in [0.05, 0.3] if args.quick else [0.01, 0.05, 0.1, 0.3]:
        reduction, seconds = fit(name, mask, fraction, noisy[:half])
        decibels = relative_distortion(clean[half:], reduction.transform(noisy[half:])).decibels
        largest = largest_cluster(reduction.labels_) if hasattr(reduction, "labels_") else None
        rows.append((name, fraction, reduction.n_clusters_, decibels, seconds, largest))
if not args.hcp:
    unreduced = relative_distortion(clean[half:], noisy[half:]).decibels
    rows += [("raw", f, noisy.shape[1], unreduced, None, None) for f in (rows[0][1], 0.3)]

measures = ["relative distortion (dB)", "seconds", "largest cluster"]
table = pd.DataFrame(rows, columns=["method", "fraction kept", "k", *measures])
figure, grid = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
for axes, measure, scale in zip(grid, measures, ["linear", "log", "log"], strict=True):
    lines(axes, table, "fraction kept", measure, xscale="log", yscale=scale)
figure.suptitle(title)
finish("distortion", figure, table, args)
