"""From the arguments of ``run_study``, which the command shares, to a request and its atlases."""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from .._arguments.settings import Cleaning, Params, Resources, Settings
from .._arguments.types import FilePath
from .._cleaning.strategies import strategy_of
from .._finding.entities import Selection, as_labels
from .._finding.sources import as_source
from .request import MIN_COVERAGE, Request

_THRESHOLDS = "fd_threshold", "std_dvars_threshold"
_SETTINGS = {
    *(field.name for field in fields(Cleaning)),
    *(field.name for field in fields(Resources)),
    "scaling",
    "min_coverage",
} - {"target_affine", "target_shape"}
OPTIONS = {
    *Selection._fields,
    *_SETTINGS,
    *_THRESHOLDS,
    "anatomy",
    "confound_columns",
    "connectome",
    "denoise",
    "desc",
    "mesh",
    "min_minutes",
    "overwrite",
    "prior",
    "report",
    "split_hemispheres",
}


def request_of(source: Any, output: FilePath, adapt: bool, options: Params) -> Request:
    """An option that is None takes its default."""
    unknown = sorted(options.keys() - OPTIONS)
    if unknown:
        raise TypeError(
            f"a study has no option {unknown[0]!r}. It has {', '.join(sorted(OPTIONS))}."
        )
    options = {name: value for name, value in options.items() if value is not None}
    settings = {name: value for name, value in options.items() if name in _SETTINGS}
    return Request(
        source=as_source(source),
        output=Path(output).expanduser(),
        settings=Settings.of({"min_coverage": MIN_COVERAGE} | settings),
        selection=Selection(*map(options.get, Selection._fields)).checked(),
        denoise=strategy_with_thresholds(options),
        columns=tuple(as_labels(options.get("confound_columns"))),
        measure=options.get("connectome", "correlation"),
        prior=options.get("prior", 1) if adapt else None,
        min_minutes=options.get("min_minutes", 0),
        overwrite=bool(options.get("overwrite")),
        report=bool(options.get("report", True)),
        mesh=options.get("mesh"),
        anatomy=Path(options["anatomy"]) if "anatomy" in options else None,
    )


def strategy_with_thresholds(options: Mapping[str, Any]) -> Params:
    strategy = strategy_of(options.get("denoise"))
    limits = {name: options[name] for name in _THRESHOLDS if options.get(name) is not None}
    if not limits:
        return strategy
    if strategy.get("denoise_strategy") != "scrubbing":
        raise ValueError("the thresholds are for --denoise scrubbing. Add that, or leave them out.")
    return strategy_of(strategy | limits)
