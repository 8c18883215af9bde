"""Run nirena beside its peers: python examples/benchmarks [SECTION ...] [--quick].

Use an idle Linux machine. All of it takes over an hour, 12 GB of memory and 25 GB of disk.
"""

import argparse
import os
import tempfile
from importlib import import_module
from pathlib import Path

import harness

SECTIONS = (
    "commands cold files folders study scheduling arrays compact atlases persons shapes "
    "real_decoding decoders evidence contrasts ica solvers cohorts viewer"
)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("sections", nargs="*", default=SECTIONS.split(), help=SECTIONS)
parser.add_argument("--quick", action="store_true", help="tiny inputs, to see that it runs")
parser.add_argument("--work", type=Path, help="keep the simulated files here, for the next time")
parser.add_argument(
    "--data", type=Path, default=os.environ.get("NIRENA_TEST_DATA", "../shared/data")
)
args = parser.parse_args()

with tempfile.TemporaryDirectory() as scratch:
    bench = harness.Bench(args.quick, args.work or Path(scratch), args.data)
    for section in args.sections:
        print(f"\n## {section}\n", flush=True)
        import_module(section).run(bench)
