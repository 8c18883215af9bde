"""The picture of the ratios: python examples/benchmarks/ratios.py PRINTED.txt OUTPUT.png."""

import re
import sys
from pathlib import Path
from statistics import median

import matplotlib.pyplot as plt

# By the name that its section prints: what is timed, and the peer.
ROWS = {
    "A new process with fit_transform, against Parcellations": (
        "A file to parcels and signals, against Parcellations"
    ),
    "A new process with transform, against NiftiLabelsMasker": (
        "A file to signals, against NiftiLabelsMasker"
    ),
    "Ten runs to connectomes and a report, against nilearn": (
        "Ten runs to connectomes, against a loop of nilearn's calls"
    ),
    "A dtseries to a ptseries, against wb_command": "One dtseries to a ptseries, against Workbench",
    "Ten in one command, against ten of wb_command": "Ten of them, against Workbench",
    "ReNA.fit against nilearn's": "ReNA on an array, against nilearn's",
    "RefinedReNA.fit against higra's Ward": "RefinedReNA on an array, against higra's Ward",
    "A compact fit against higra's Ward": "The same with compact parcels",
    "Pain, against Decoder": "Decoding real maps, against Decoder",
    "Pain, against FREMClassifier": "The same, against FREMClassifier",
    "FastICA against CanICA": "ICA with FastICA, against CanICA",
    "Picard against CanICA": "ICA with Picard, against CanICA",
    "plot_parcels against plot_roi, on the template": "Plotting 10,000 parcels, against plot_roi",
}


def speed_up(name: str, printed: str) -> float:
    """The median of the rounds that were printed, which say either "4x" or "0.25 times"."""
    found = re.findall(rf"^\| {re.escape(name)} \| ([\d.]+)(x| times) ", printed, re.MULTILINE)
    if not found:
        sys.exit(f"{sys.argv[1]} has no row {name!r}. Run that section too.")
    return median(float(number) if unit == "x" else 1 / float(number) for number, unit in found)


printed = Path(sys.argv[1]).read_text(encoding="utf-8")
ratios = {label: speed_up(name, printed) for name, label in ROWS.items()}

figure, axes = plt.subplots(figsize=(9, 4.6), layout="constrained")
for label, ratio in ratios.items():
    axes.barh(label, ratio - 1, 0.66, left=1, color="#2b6ca3" if ratio > 1 else "#c8643c")
    size = max(ratio, 1 / ratio)
    text = f" {size:.{int(size < 10)}f}×{' slower' * (ratio < 1)}"
    axes.text(max(ratio, 1), label, text, va="center")
axes.axvline(1, color="0.3", linewidth=0.8)
axes.set(xscale="log", xlim=(0.5, 2 * max(ratios.values())))
axes.set_xlabel("Times faster than the peer, on two cores")
axes.set_xticks([1, 3, 10, 30, 100], ["1", "3", "10", "30", "100"])
axes.tick_params(axis="y", length=0)
axes.minorticks_off()
axes.invert_yaxis()
axes.spines[["top", "right", "left"]].set_visible(False)
figure.savefig(sys.argv[2], dpi=110)
