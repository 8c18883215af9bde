"""The ``--report`` of any command."""

import argparse
from pathlib import Path

from .._arguments.settings import Settings
from .._pipeline.quality_check import QualityCheck
from .._reading.runs import Run
from .._results.parcels import Parcellated


def report_path(args: argparse.Namespace, default: Path) -> Path | None:
    return default if args.report is True else args.report or None


def write_report(
    path: Path,
    result: Parcellated,
    settings: Settings,
    inspection: QualityCheck,
    runs: list[Run],
    args: argparse.Namespace,
) -> Path:
    from .._report.parcels import background_for, build_report  # matplotlib is slow to import

    report = build_report(result, settings, inspection, background_for(runs, args.anatomy))
    report.save_as_html(path, overwrite=True)
    return path
