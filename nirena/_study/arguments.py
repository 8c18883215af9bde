"""From the arguments of ``run_study``, which the command shares, to a request and its atlases."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from .._arguments.settings import Cleaning, Params, Resources, Settings
from .._arguments.types import FilePath
from .._cleaning.strategies import strategy_of
from .._files.names import split_label
from .._finding.entities import Selection
from .._parcels.loading import load
from .._results.atlases.fetched_tables import fetched_file
from .._results.parcels import Parcels
from .._spaces import expand
from .._spaces.fetched import is_fetched
from .._spaces.opening import is_path, name_of
from .layouts import study_label
from .request import MIN_COVERAGE, Request, absolute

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


def request_of(folder: FilePath, output: FilePath, adapt: bool, options: Params) -> Request:
    """An option that is None takes its default."""
    unknown = sorted(options.keys() - OPTIONS)
    if unknown:
        raise TypeError(
            f"a study has no option {unknown[0]!r}. It has {', '.join(sorted(OPTIONS))}."
        )
    options = {name: value for name, value in options.items() if value is not None}
    settings = {name: value for name, value in options.items() if name in _SETTINGS}
    columns = options.get("confound_columns", ())
    return Request(
        folder=absolute(folder),
        output=Path(output).expanduser(),
        settings=Settings.of({"min_coverage": MIN_COVERAGE} | settings),
        selection=Selection(*map(options.get, Selection._fields)),
        denoise=strategy_with_thresholds(options),
        columns=(columns,) if isinstance(columns, str) else tuple(columns),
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


def load_atlases(atlases: Iterable[tuple[str | None, Any]], options: Params) -> dict[str, Parcels]:
    """By label, from pairs of a label or None, and ``Parcels`` or anything that opens as such."""
    loaded: dict[str, Parcels] = {}
    for label, atlas in atlases:
        if label is None:
            label, atlas = _labelled(atlas)
        if label.lower() in map(str.lower, loaded):  # which some file systems cannot tell apart
            raise ValueError(
                f"two atlases would get the label {label!r}. Give each its own, as in "
                "--atlas Coarse=a.nii.gz Fine=b.nii.gz, or with a dict."
            )
        if not isinstance(atlas, Parcels):
            atlas, _ = load(atlas, options.get("mesh"), {}, options.get("split_hemispheres"))
        loaded[label] = atlas
    return loaded


def _labelled(atlas: Any) -> tuple[str, Any]:
    """The label of ``LABEL=PATH``, or else one from the file's name."""
    label, atlas = split_label(atlas)
    if label:
        return label, atlas
    if isinstance(atlas, Parcels):
        return study_label(atlas.provenance.loaded_from or "atlas"), atlas
    if is_fetched(atlas):
        return study_label(fetched_file(atlas) or "atlas"), atlas
    files = [name_of(item) for item in expand(atlas) if is_path(item)]
    if len(files) == 2:  # the hemispheres, whose names differ only by their side
        files[0] = re.sub(r"hemi-L|(?<![a-zA-Z])(lh|L|left)(?![a-zA-Z])", "", files[0])
    return study_label(files[0]) if files else "atlas", atlas
