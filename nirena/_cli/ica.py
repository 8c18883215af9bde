"""``nirena ica``."""

import argparse
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd

from .._arguments.settings import Settings
from .._files.atomic import write_file, write_set
from .._files.names import stem_of
from .._pipeline.ica import fit_ica
from .._pipeline.regression import regress
from .._pipeline.unmixing import IcaOptions
from .._reading.fmriprep import name_of
from .._reading.runs import Run
from .._results import components as files
from .._results.signals import signals_tsv
from .._spaces import load_meshes
from .inputs import open_inputs, params_of, prepare_outputs
from .reports import report_path


def ica(args: argparse.Namespace) -> Iterator[Path]:
    if args.amplitude and not args.dual_regression:
        raise ValueError("--amplitude is for --dual-regression. Add that, or leave it out.")
    params = {"standardize": "zscore_sample"} | params_of(args)
    settings, unmixing = Settings.of(params), IcaOptions.of(params)
    runs = open_inputs(args, load_meshes(settings.masking.mesh), settings)
    path = files.path_of(args.output, runs.usable[0].sources[0].space)
    stem = stem_of(path.name)
    ending, report = path.name[len(stem) :], report_path(args, path.with_name(f"{stem}.html"))

    def own_maps(run: Run) -> Path:
        owner = f"sub-{run.files.entities['sub']}" if run.files else f"run-{run.index + 1}"
        return path.with_name(f"{owner}_{stem}{ending}")

    def courses(run: Run) -> Path:
        owner = name_of(run.files.entities) if run.files else f"run-{run.index + 1}"
        return path.with_name(f"{owner}_{stem}_timeseries.tsv")

    outputs = [path, *(path.with_name(stem + end) for end in (".json", f"_mask{ending}"))]
    outputs += [
        name(run) for run in runs.usable for name in (own_maps, courses) if args.dual_regression
    ]
    prepare_outputs([*outputs, *filter(None, [report])], runs, args)
    found, runs = fit_ica(settings, unmixing, runs)
    saved = unmixing.saved(settings)
    yield from files.save(path, found, saved, args.overwrite)
    if report:
        from .._report.components import build_report  # matplotlib is slow to import

        build_report(found, saved, args.anatomy).save_as_html(report, overwrite=True)
        yield report
    if not args.dual_regression:
        return
    names = pd.DataFrame({"index": range(1, len(found.maps) + 1)})
    names["name"] = "component_" + names["index"].astype(str)
    regressed = regress(found, settings, runs, dual=True, amplitude=args.amplitude)
    for target, same in groupby(regressed, lambda pair: own_maps(pair[0])):
        total, count = np.zeros_like(found.maps), np.zeros(found.maps.shape[1])
        for run, each in same:
            write_file(courses(run), signals_tsv(each.courses, names))
            yield courses(run)
            total, count = total + np.asarray(each.maps), count + each.is_covered
        contents = found.reader.space.map_files(
            target.name, found.reader.scatter(total / count.clip(1))
        )
        write_set(target, contents, args.overwrite)
        yield from map(target.with_name, contents)
