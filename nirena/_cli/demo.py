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
from ..plotting import plot_parcels, view_parcels
from . import say


def demo(args: argparse.Namespace) -> list[Path]:
    say("parcellating a simulated run on the MNI template; these are not real data.")
    folder = args.output
    table = folder / "signals.tsv"
    picture = folder / "parcels.png"
    page = folder / "parcels.html"
    refuse_existing([folder / "parcels.nii.gz", table, picture, page], args.overwrite)
    mask = load_mni152_brain_mask(3)
    parcellation = Parcellation(400, mask=mask, compactness=1, verbose=sys.stderr.isatty())
    signals = parcellation.fit_transform(_simulated_run())
    written = parcellation.save(folder / "parcels.nii.gz", overwrite=args.overwrite)
    write_signals(table, np.asarray(signals), parcels_of(parcellation))
    title = "400 parcels of a simulated run"
    plot_parcels(parcellation, title=title, output_file=picture)
    viewer = view_parcels(parcellation, connectome=np.corrcoef(np.asarray(signals).T))
    viewer.save_as_html(page, overwrite=True)
    say(f"open {page} in a browser, and click on a parcel.")
    return [*written, table, picture, page]


def _simulated_run() -> nibabel.Nifti1Image:
    """The template, with smooth fluctuations and white noise."""
    template = load_mni152_template(3)
    seeds, noise = np.random.default_rng(0).standard_normal((2, *template.shape, 60), np.float32)
    fluctuations = gaussian_filter(seeds, (3, 3, 3, 0))
    anatomy = template.get_fdata(dtype=np.float32)[..., None]
    bold = 1000 * anatomy + 10 * fluctuations / fluctuations.std() + 3 * noise
    return nibabel.Nifti1Image(bold, template.affine)
