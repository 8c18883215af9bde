"""Approximate a noisy, simulated 1-D signal of 500 points by 25 clusters."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import COLORS, METHODS, arguments, finish, fit

from nirena.datasets import make_smooth_volumes

args, mask = arguments(__doc__), np.ones(500, bool)
clean, noisy = make_smooth_volumes(2 if args.quick else 100, (500,), fwhm=80, random_state=0)
estimates = {"raw": noisy}
for name in list(METHODS)[:-2]:  # the projections have no way back to the signal
    fits = [fit(name, mask, 25, x[None])[0] for x in noisy]
    estimates[name] = np.array(
        [f.inverse_transform(f.transform(x[None]))[0] for f, x in zip(fits, noisy, strict=True)]
    )
snr = {
    name: 10 * np.log10(np.sum(clean**2) / np.sum((x - clean) ** 2))
    for name, x in estimates.items()
}

figure, grid = plt.subplots(3, 3, figsize=(11, 6), sharex=True, sharey=True, layout="constrained")
for axes, (name, x) in zip(grid.flat, estimates.items(), strict=True):
    axes.plot(x[0], c=COLORS[name], lw=1)
    axes.plot(clean[0], c="gray", ls="--")
    axes.set_title(f"{name}: {snr[name]:.1f} dB")
figure.suptitle("Simulated; each signal is clustered alone")
finish("denoising", figure, pd.DataFrame(snr.items(), columns=["method", "SNR (dB)"]), args)
