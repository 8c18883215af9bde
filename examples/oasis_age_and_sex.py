"""
Age and sex from OASIS
======================

Predict age and sex from OASIS grey matter maps, each with a p-value, a pattern and a report.
Downloads the archive unless it is cached.
"""

import argparse
from pathlib import Path

from nirena.datasets import fetch_oasis
from nirena.decoding import ParcelDecoder, ParcelDecoderRegressor
from nirena.plotting import plot_pattern

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--data-dir")
parser.add_argument("--n-subjects", type=int)
parser.add_argument("--n-permutations", type=int, default=1000)
parser.add_argument("--mask", default="gm", help="grey matter, or a file")
parser.add_argument("--output", type=Path, default=Path("nirena_output"))
args = parser.parse_args()
args.output.mkdir(parents=True, exist_ok=True)

oasis = fetch_oasis(args.n_subjects, data_dir=args.data_dir)
settings = {"cv": 5, "mask": args.mask, "min_component_size": 20, "max_memory": "2GB"}
for name, y, decoder in [
    (
        "age",
        oasis.age,
        ParcelDecoderRegressor("ridge", scoring="neg_mean_absolute_error", **settings),
    ),
    ("sex", oasis.sex, ParcelDecoder("svc", scoring="accuracy", **settings)),
]:
    decoder.fit(oasis.gray_matter_maps, y)
    test = decoder.permutation_test(oasis.gray_matter_maps, y, n_permutations=args.n_permutations)
    print(
        f"{name}: {decoder.scoring} {test.score:.2f} on held-out subjects, p = {test.p_value:.3f}"
    )

    label = list(decoder.pattern_img_)[-1]
    plot_pattern(decoder, label, title=name, output_file=args.output / f"oasis_{name}.png")
    decoder.generate_report().save_as_html(args.output / f"oasis_{name}.html", overwrite=True)
