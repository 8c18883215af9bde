"""The methods, data and output that the paper's experiments share."""

import argparse
import os
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from nilearn.image import largest_connected_component_img, math_img
from nilearn.maskers import NiftiMasker

from nirena import RefinedReNA, ReNA
from nirena.baselines import SLIC, Agglomeration, Downsampling, Nystrom, RandomProjection

warnings.simplefilter("ignore")

METHODS: dict[str, Any] = {
    "RefinedReNA": partial(RefinedReNA, scaling=True),
    "ReNA": partial(ReNA, scaling=True),
    **{
        linkage: partial(Agglomeration, scaling=True, linkage=linkage.lower())
        for linkage in ("Ward", "single", "average", "complete")
    },
    "SLIC": partial(SLIC, scaling=True),
    "downsampling": partial(Downsampling, scaling=True),
    "random projection": partial(RandomProjection, random_state=0),
    "Nyström": partial(Nystrom, random_state=0),
}
COLORS = dict(zip(METHODS, plt.cm.tab10(np.array([3, 1, 0, 7, 5, 6, 2, 9, 8, 4])), strict=True))
COLORS["raw"] = "black"


def parser_for(description: str | None, *datasets: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="tiny inputs, to see that it runs")
    parser.add_argument("--output", type=Path, default=Path("nirena_output"))
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("NIRENA_TEST_DATA", "../shared/data")
    )
    parser.add_argument("--side", type=int, help="of the simulated cube, where there is one")
    for name in datasets:
        parser.add_argument(f"--{name}", metavar="FOLDER", help=f"use the real {name} data there")
    if {"oasis", "hcp"} & set(datasets):
        parser.add_argument("--n-subjects", type=int, help="default: all")
    return parser


def arguments(description: str | None, *datasets: str) -> argparse.Namespace:
    return parser_for(description, *datasets).parse_args()


def fit(name: str, mask: Any, k: float, X: Any) -> tuple[Any, float]:
    """A fitted reduction and its seconds. A fraction is, for Nyström, one of the samples."""
    if "ReNA" in name or name == "SLIC":  # compiling and importing are not the method's time
        METHODS[name](np.ones(99, bool), 5).fit(np.random.default_rng(0).random((9, 99), X.dtype))
    start = time.perf_counter()
    return METHODS[name](mask, k).fit(X), time.perf_counter() - start


def masked(paths: list[str], **settings: Any) -> tuple[Any, Any]:
    """Maps as rows, and the largest piece of the voxels that the first of them covers."""
    mask = largest_connected_component_img(math_img("(abs(i) > 0.01).astype('u1')", i=paths[0]))
    return NiftiMasker(mask, standardize=None, **settings).fit_transform(paths).astype(
        np.float32
    ), mask


def lines(axes: Any, table: pd.DataFrame, x: str, y: str, **settings: Any) -> None:
    for name, rows in table.dropna(subset=y).groupby("method", sort=False):
        ours = "ReNA" in name
        axes.plot(
            rows[x],
            rows[y],
            "o-",
            c=COLORS[name],
            label=name,
            lw=1 + 1.5 * ours,
            ms=3,
            zorder=2 + ours,
        )
    axes.set(xlabel=x, ylabel=y, **settings)
    axes.spines[["top", "right"]].set_visible(False)


def finish(name: str, figure: Any, table: pd.DataFrame, args: argparse.Namespace) -> None:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    if handles:
        figure.legend(handles, labels, loc="outside right center", frameon=False)
    args.output.mkdir(parents=True, exist_ok=True)
    figure.savefig(args.output / f"{name}.png", dpi=80)
    table.to_csv(args.output / f"{name}.tsv", sep="\t", index=False)
    print(table.to_string(index=False, float_format="{:.3g}".format))
