"""A first parcellation that needs no download."""

from pathlib import Path

import nibabel
import numpy as np
from nilearn.datasets import load_mni152_brain_mask, load_mni152_template
from scipy.ndimage import gaussian_filter

from .._estimators.parcellation import Parcellation, parcels_of
from .._files.atomic import refuse_existing
from .._results.signals import write_signals
from ..plotting import plot_parcels


def run_demo(folder: Path, overwrite: bool, verbose: bool) -> list[Path]:
    table, picture = folder / "signals.tsv", folder / "parcels.png"
    refuse_existing([folder / "parcels.nii.gz", table, picture], overwrite)
    mask, template = load_mni152_brain_mask(3), load_mni152_template(3)
    noise = np.random.default_rng(0).standard_normal((2, *mask.shape, 60), np.float32)
    smooth = gaussian_filter(noise[0], (3, 3, 3, 0))
    bold = (
        1000 * template.get_fdata(dtype=np.float32)[..., None]
        + 10 * smooth / smooth.std()
        + 3 * noise[1]
    )

    parcellation = Parcellation(400, mask=mask, compactness=1, verbose=verbose)
    signals = parcellation.fit_transform(nibabel.Nifti1Image(bold, mask.affine))
    written = parcellation.save(folder / "parcels.nii.gz", overwrite=overwrite)
    write_signals(table, np.asarray(signals), parcels_of(parcellation))
    title = "400 parcels of a simulated run"
    plot_parcels(parcellation, bg_img=load_mni152_template(2), title=title, output_file=picture)
    return [*written, table, picture]
