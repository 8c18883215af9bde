"""Time against the number of voxels, for ten simulated cubes and k = p / 20.

A method is left out of the next size once it has taken a second: some grow quadratically.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import METHODS, arguments, finish, fit, lines

from nirena.datasets import make_smooth_volumes

args, rows, last = arguments(__doc__), [], dict.fromkeys(METHODS, 0.0)
for side in [8, 12] if args.quick else [8, 16, 32, 64, 128]:
    mask = np.ones((side,) * 3, bool)
    _, X = make_smooth_volumes(10, mask.shape, random_state=0)
    for name in [name for name, seconds in last.items() if seconds < 1]:
        last[name] = fit(name, mask, 0.1 if name == "Nyström" else 0.05, X)[1]
        rows.append((name, mask.size, last[name]))

table = pd.DataFrame(rows, columns=["method", "voxels", "seconds"])
figure, axes = plt.subplots(figsize=(8, 4.5), layout="constrained")
lines(axes, table, "voxels", "seconds", xscale="log", yscale="log", title="Ten simulated cubes")
finish("complexity", figure, table, args)
