"""
Resting networks from HCP
=========================

Group ICA of HCP resting-state runs, in bounded memory. Each run is a download of about 1 GB.
"""

import argparse
from pathlib import Path

from nilearn.masking import intersect_masks

from nirena.datasets import fetch_hcp_rest
from nirena.decomposition import ParcelICA
from nirena.plotting import plot_components

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--data-dir", help="a local HCP tree, or where to download to")
parser.add_argument("--n-subjects", type=int, default=2)
parser.add_argument("--n-components", type=int, default=20)
parser.add_argument("--output", type=Path, default=Path("nirena_output"))
args = parser.parse_args()
args.output.mkdir(parents=True, exist_ok=True)

hcp = fetch_hcp_rest(args.n_subjects, data_dir=args.data_dir)
masks = [mask for mask in hcp.masks if mask]
mask = intersect_masks(masks, threshold=1) if masks else None
ica = ParcelICA(
    args.n_components, mask=mask, detrend=True, solver="picard", random_state=0, verbose=1
)
ica.fit(hcp.func, confounds=hcp.confounds)
ica.components_img_.to_filename(args.output / "hcp_components.nii.gz")
plot_components(ica, output_file=args.output / "hcp_components.png")
print(f"{len(ica.components_)} components from {len(hcp.func)} runs")
