"""The ``--report`` of any command."""

import argparse
from pathlib import Path

import pandas as pd

from .._arguments.settings import Settings
from .._files.atomic import write_file
from .._reading.runs import Run
from .._results.parcels import Parcels
from .._signals.quality_check import QualityCheck


def report_path(args: argparse.Namespace, default: Path) -> Path | None:
    """Where the report goes: ``default`` for a bare ``--report``, and None without one."""
    if args.report is True:
        return default
    return args.report or None


def write_report(
    path: Path,
    parcels: Parcels,
    settings: Settings,
    check: QualityCheck,
    runs: list[Run],
    args: argparse.Namespace,
) -> Path:
    write_file(path, report_page(parcels, settings, check, runs, args))
    return path


def report_page(
    parcels: Parcels,
    settings: Settings,
    check: QualityCheck,
    runs: list[Run],
    args: argparse.Namespace,
    validation: pd.DataFrame | None = None,
) -> bytes:
    from .._report.brains import background_for  # matplotlib is slow to import
    from .._report.parcels import build_report

    report = build_report(parcels, settings, check, background_for(runs, args.anatomy), validation)
    return str(report).encode(errors="replace")
