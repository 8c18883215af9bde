"""``nirena evaluate``"""

import argparse
from pathlib import Path

from .._scoring import evaluation
from .inputs import load_parcels, open_inputs


def evaluate(args: argparse.Namespace) -> list[Path]:
    """Prints a table, and writes no file."""
    parcels, settings = load_parcels(args, args.parcels)
    runs = open_inputs(args, parcels.space.mesh, settings)
    table = evaluation.evaluate(parcels, settings, runs)
    text = table.to_csv(
        sep="\t", index=False, na_rep="n/a", float_format="%.6g", lineterminator="\n"
    )
    print(text, end="")
    return []
