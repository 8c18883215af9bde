"""A first parcellation that needs no download."""

import argparse
import sys
from pathlib import Path

import nibabel
import numpy as np
from nilearn.datasets import load_mni152_brain_mask, load_mni152_template
from scipy.ndimage import gaussian_filter

from .._estimators.parcellation import Parcellation, parcels_of
from .._files.atomic import refuse_existing
from .._results.signals import write_signals
from ..plotting import plot_parcels
from . import say


def demo(args: argparse.Namespace) -> list[Path]:
    say("parcellating a simulated run on the MNI template; these are not real data.")
    folder = args.output
    table = folder / "signals.tsv"
    picture = folder / "parcels.png"
    refuse_existing([folder / "parcels.nii.gz", table, picture], args.overwrite)
    mask = load_mni152_brain_mask(3)
    parcellation = Parcellation(400, mask=mask, compactness=1, verbose=sys.stderr.isatty())
    signals = parcellation.fit_transform(_simulated_run())
    written = parcellation.save(folder / "parcels.nii.gz", overwrite=args.overwrite)
    write_signals(table, np.asarray(signals), parcels_of(parcellation))
    title = "400 parcels of a simulated run"
    plot_parcels(parcellation, bg_img=load_mni152_template(2), title=title, output_file=picture)
    return [*written, table, picture]


def _simulated_run() -> nibabel.Nifti1Image:
    """The template, with smooth fluctuations and white noise."""
    template = load_mni152_template(3)
    seeds, noise = np.random.default_rng(0).standard_normal((2, *template.shape, 60), np.float32)
    fluctuations = gaussian_filter(seeds, (3, 3, 3, 0))
    anatomy = template.get_fdata(dtype=np.float32)[..., None]
    bold = 1000 * anatomy + 10 * fluctuations / fluctuations.std() + 3 * noise
    return nibabel.Nifti1Image(bold, template.affine)
