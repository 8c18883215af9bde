"""Sort what a user passes into runs, each with its confounds and the volumes to keep."""

from collections import deque
from collections.abc import Hashable
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._arguments.checks import check_choice
from .._arguments.sentences import Steps
from .._arguments.settings import Cleaning, Settings
from .._arguments.types import Confounds, Images, ImageSpec, SampleMask
from .._arguments.warning_log import collect_warnings, warn
from .._cleaning.censoring import TooFewVolumes, check_mostly_kept, read_sample_mask
from .._cleaning.cleaner import Cleaner, count_degrees_of_freedom
from .._cleaning.confounds import describe_table, read_confounds
from .._cleaning.timeline import Timeline, repetition_time
from .._files.names import check_numeric_order
from .._finding.entities import Selection
from .._finding.found import NO_SERIES, Found, refuse_lost_series
from .._finding.run_files import OwnConfounds, RunFiles
from .._finding.sources import find_runs, is_study
from .._kernels.compiling import Array
from .._spaces import Source, Space, expand, is_list, open_source, open_sources
from .._spaces.opening import name_of
from .._spaces.vertices.meshes import Meshes, has_geometry
from .anatomy import own_meshes
from .loose_volumes import check_one_series
from .runs import BAD_FILE, Run, Runs, skip_or_raise

_MAX_VOLUMES = 1_000_000
Opened = list[Source | Exception]  # the images of one run; one that was skipped is its error


class _RunArguments(NamedTuple):
    """What the user passed for one run."""

    confounds: Confounds
    sample_mask: SampleMask
    run_of_volume: Array | None  # for a file that joins several runs
    files: RunFiles | None


def open_runs(
    imgs: Images,
    mesh: Meshes | None,
    settings: Settings | None = None,
    confounds: Confounds = None,
    sample_mask: SampleMask = None,
    run_of_volume: Array | None = None,
    warn_if_few_kept: bool = True,
    may_skip_all: bool = False,
    finds_mesh: bool = False,
) -> Runs:
    """The runs, from their headers and tables. No voxel is read.

    ``run_of_volume`` is for all the images together. A caller with targets turns
    ``warn_if_few_kept`` off, and judges a ``sample_mask`` for itself. With ``finds_mesh``, a
    folder's own surfaces serve where ``mesh`` has none.
    """
    settings = settings or Settings.of({})
    check_choice("on_error", settings.resources.on_error, ["raise", "skip"])
    skips = settings.resources.on_error == "skip"
    if is_study(imgs):
        imgs = find_runs(imgs, Selection(), {}, skips_errors=skips)
    items = list(imgs) if is_list(imgs) and not isinstance(imgs, dict) else [imgs]

    found = imgs if isinstance(imgs, Found) else Found([])
    if not skips:
        refuse_lost_series([item for item in items if isinstance(item, RunFiles)])

    with collect_warnings(found.warnings) as warnings:
        if any(isinstance(item, RunFiles) for item in items):
            files = [item if isinstance(item, RunFiles) else None for item in items]
            if finds_mesh and not (mesh and all(map(has_geometry, mesh.values()))):
                mesh = own_meshes(next(filter(None, files))) or mesh
            opened = [_open_listed(item, mesh, skips) for item in items]
            is_single = not is_list(imgs)
        else:
            opened, is_single = _sort_into_runs(items, is_list(imgs), mesh, skips)
            files = [None] * len(opened)

        lengths = [sum(getattr(image, "n_volumes", 0) for image in images) for images in opened]
        arguments = map(
            _RunArguments,
            _for_each_run("confounds", confounds, lengths),
            _for_each_run("sample_mask", sample_mask, lengths),
            _runs_within_each_file(run_of_volume, settings.cleaning, lengths),
            files,
        )
        entries: list[Run | Exception] = []
        for images, given in zip(opened, arguments, strict=True):
            errors = [image for image in images if isinstance(image, Exception)]
            sources = [image for image in images if isinstance(image, Source)]
            if errors:
                entries.append(errors[0])
                continue
            try:
                run = _open_run(sources, given, settings.cleaning, warn_if_few_kept)
                entries.append(replace(run, index=len(entries)))
            except BAD_FILE as error:
                skip_or_raise(error, skips)
                entries.append(error)
        _warn_of_unsteady([run for run in entries if isinstance(run, Run)])

    left_out = [(each.name, each.reason) for each in found.unused]
    for number, (entry, own) in enumerate(zip(entries, files, strict=True), 1):
        if isinstance(entry, Exception):
            left_out.append((str(own.images[0]) if own else f"run {number}", str(entry)))
    runs = Runs(tuple(entries), is_single, skips, tuple(warnings), tuple(left_out), found.omissions)
    if not may_skip_all:
        runs.require_any()
    return runs


def _sort_into_runs(
    items: list[Images], is_listed: bool, mesh: Meshes | None, skips: bool
) -> tuple[list[Opened], bool]:
    """The images of each run, and whether they are one run that was not passed in a list."""
    if any(map(is_list, items)):
        opened = [_open_images(item, mesh, skips) for item in items]
    else:
        opened = [[image] for image in _open_images(items, mesh, skips)]
    if not opened or not all(opened):
        raise ValueError("imgs is empty. Pass at least one image or file.")
    sources = [image for images in opened for image in images if isinstance(image, Source)]
    check_numeric_order([source.name for source in sources])

    one_image_each = all(len(images) == 1 for images in opened)
    if one_image_each and all(source.n_volumes == 1 for source in sources):
        return [[images[0] for images in opened]], True  # 3D maps, which make one run
    is_pair_of_hemispheres = len(items) == 2 and not is_list(items[0])
    return opened, len(opened) == 1 and (is_pair_of_hemispheres or not is_listed)


def _open_listed(item: RunFiles | Images, mesh: Meshes | None, skips: bool) -> Opened:
    if not isinstance(item, RunFiles):
        return _open_images(item, mesh, skips)
    if item.has_series:
        return _open_images(item.img, mesh, skips)

    error = FileNotFoundError(f"{item.images[0].name} does not exist: {NO_SERIES}.")
    skip_or_raise(error, skips)
    return [error]


def _open_images(imgs: Images, mesh: Meshes | None, skips: bool) -> Opened:
    """Images on one grid share their space, of which thousands of maps need no copies."""
    waiting = deque(expand(imgs))
    spaces: dict[Hashable, Space] = {}
    opened: Opened = []
    while waiting:
        n_waiting = len(waiting)
        try:
            source = open_source(waiting, mesh)
            space = spaces.setdefault((source.space.key, source.space.timing), source.space)
            opened.append(replace(source, space=space))
        except BAD_FILE as error:
            skip_or_raise(error, skips)
            opened.append(error)
            if len(waiting) == n_waiting:  # the bad image is still at the front
                for _ in range(min(n_waiting, _count_files(waiting[0], mesh))):
                    waiting.popleft()
    return opened


def _count_files(first: ImageSpec, mesh: Meshes | None) -> int:
    """How many files make one image: one for each hemisphere, unless it is CIFTI."""
    is_cifti = name_of(first).lower().endswith(".nii")
    return len(mesh) if mesh and not is_cifti else 1


def _for_each_run(name: str, given: Any, lengths: list[int]) -> list[Any]:
    """An entry for each run, from a list of those or an array with a row for each volume."""
    n_runs = len(lengths)
    if given is None or n_runs == 1:
        return [given] * n_runs
    has_row_for_each_volume = getattr(given, "shape", ())[:1] == (sum(lengths),)
    if has_row_for_each_volume and (name == "confounds" or np.isin(given, (0, 1)).all()):
        return [given[start:stop] for start, stop in pairwise(np.cumsum([0, *lengths]))]
    if not isinstance(given, list | tuple) or len(given) != n_runs:
        raise ValueError(f"there are {n_runs} runs, so {name} must be a list of {n_runs}.")
    return list(given)


def _runs_within_each_file(
    run_of_volume: Array | None, cleaning: Cleaning, lengths: list[int]
) -> list[Array | None]:
    """Each volume's run, from a decoder's ``runs`` or else from a masker's."""
    if run_of_volume is None:
        maskers_runs = (cleaning.clean_args or {}).get("runs")
        return [None if maskers_runs is None else np.asarray(maskers_runs)] * len(lengths)
    if run_of_volume.shape != (sum(lengths),):
        raise ValueError(
            f"runs has the shape {run_of_volume.shape}, but there are {sum(lengths)} volumes. "
            "Pass the run of each volume, or True if each file is a run."
        )
    parts = np.split(run_of_volume, np.cumsum(lengths)[:-1])
    if sum(len(np.unique(part)) for part in parts) > len(np.unique(run_of_volume)):
        raise ValueError(
            "runs gives one name to volumes of several files. Give each run its own name, or "
            "pass runs=True if each file is a run."
        )
    return list(parts)


def _open_run(
    sources: list[Source], given: _RunArguments, cleaning: Cleaning, warn_if_few_kept: bool
) -> Run:
    """One run, with its timeline, its own mask and its quality figures. No voxel is read."""
    run = Run.plain(sources)
    brain_mask = None
    if given.files and given.files.mask:
        brain_mask = open_sources(given.files.mask, sources[0].space.mesh)[0]
    if given.files and len(sources) > 1 and any(source.n_volumes > 1 for source in sources):
        raise ValueError(
            f"{given.files.row}: bold matches {len(sources)} images, and some are whole series. "
            "Give each run a row of its own, or narrow the pattern."
        )
    _check_length(run, given.run_of_volume)
    if given.run_of_volume is None:
        check_one_series(sources)

    kept = read_sample_mask(given.sample_mask, run.n_volumes, run.name, given.run_of_volume)
    if warn_if_few_kept:
        check_mostly_kept(kept, run.n_volumes, run.name)
    censoring: Steps = ()
    if kept is not None and len(kept) < run.n_volumes:
        censoring = ("Censored volumes were dropped, as a sample mask listed them.",)

    own = _own_confounds(given, run.n_volumes)
    given_table = read_confounds(given.confounds, run.n_volumes, run.name)
    confounds = _side_by_side(own.tables, given_table, run)
    if given.files and own.is_kept is not None and not own.is_kept.all():
        if len(own.is_kept) != run.n_volumes:
            raise ValueError(
                f"{given.files.confounds} has {len(own.is_kept)} rows, but {run.name} has "
                f"{run.n_volumes} volumes. Use the table that fMRIPrep wrote for this series."
            )
        kept = _kept_by_both(kept, own.is_kept, run.name)

    listed_t_r = given.files.t_r if given.files and given.files.row else None
    t_r = repetition_time(sources[0], cleaning, given.files is not None, listed_t_r)
    timeline = Timeline(
        run.n_volumes,
        kept,
        confounds,
        t_r,
        given.run_of_volume,
        censoring=own.censoring + censoring,
        regression=own.regression + describe_table(given_table),
    )
    # This also refuses what cannot be cleaned, before any long work.
    cleaner = _cleaner(cleaning, timeline, run.name, given.files)
    return Run(
        sources,
        timeline,
        mask=brain_mask,
        files=given.files,
        cleaner=cleaner,
        degrees_of_freedom=count_degrees_of_freedom(cleaner, run.name) if cleaner else 0,
        motion=_mean_displacement(own, confounds),
        n_unsteady=_count_unsteady(own, timeline),
    )


def _cleaner(
    cleaning: Cleaning, timeline: Timeline, name: str, files: RunFiles | None
) -> Cleaner | None:
    try:
        if files and not len(timeline.kept):
            raise TooFewVolumes(
                f"scrubbing leaves no volume of {files.confounds}. Raise the thresholds "
                "(--fd-threshold, --std-dvars-threshold), or skip the run."
            )
        return Cleaner(cleaning, timeline, name)
    except TooFewVolumes:
        if files and files.may_be_spent:
            return None
        raise


def _check_length(run: Run, run_of_volume: Array | None) -> None:
    if run.n_volumes > _MAX_VOLUMES:
        raise ValueError(
            f"{run.name} has {run.n_volumes:,} volumes, and the limit is {_MAX_VOLUMES:,}. "
            "Split it."
        )
    if run_of_volume is not None and run_of_volume.shape != (run.n_volumes,):
        raise ValueError(
            f"runs has {run_of_volume.size} entries, but {run.name} has {run.n_volumes} volumes. "
            "Match them."
        )


def _own_confounds(given: _RunArguments, n_volumes: int) -> OwnConfounds:
    """From the run's folder, or else what is known of the table that some columns came from."""
    if given.files:
        own = given.files.read_confounds()
        has_other_length = own.is_kept is not None and len(own.is_kept) != n_volumes
        if given.files.desc and has_other_length and not own.tables:  # its maker has censored it
            return OwnConfounds([], displacement=own.displacement)
        return own
    table = given.confounds
    if isinstance(table, list) and len(table) == 1:
        table = table[0]
    flags = getattr(table, "attrs", {}).get("is_steady")
    return OwnConfounds([], is_steady=None if flags is None else np.array(flags))


def _side_by_side(
    own: list[pd.DataFrame], given: pd.DataFrame | None, run: Run
) -> pd.DataFrame | None:
    tables = [*(read_confounds(table, run.n_volumes, run.name) for table in own), given]
    tables = [table for table in tables if table is not None]
    return pd.concat(tables, axis=1) if tables else None


def _kept_by_both(kept: Array | None, is_kept: Array, name: str) -> Array:
    """The user's volumes, in their order, without those that the denoising censors."""
    if kept is None:
        return np.flatnonzero(is_kept)
    if not is_kept[kept].any():
        raise ValueError(f"sample_mask keeps only censored volumes of {name}. Widen it.")
    return np.asarray(kept[is_kept[kept]])


def _mean_displacement(own: OwnConfounds, confounds: pd.DataFrame | None) -> float:
    displacement = own.displacement
    if displacement is None and confounds is not None:
        displacement = confounds.get("framewise_displacement")
    if displacement is None or np.isnan(displacement).all(axis=None):
        return np.nan
    return float(np.nanmean(displacement))


def _count_unsteady(own: OwnConfounds, timeline: Timeline) -> int:
    """Of the flagged volumes, those that are neither censored nor regressed out."""
    if own.is_steady is None or len(own.is_steady) != timeline.n_volumes:
        return 0
    columns = [] if timeline.confounds is None else timeline.confounds.columns
    if any("non_steady_state" in str(name) for name in columns):
        return 0
    return int(np.count_nonzero(~own.is_steady[timeline.kept]))


def _warn_of_unsteady(runs: list[Run]) -> None:
    affected = [run for run in runs if run.n_unsteady]
    if not affected:
        return
    others = f", as do {len(affected) - 1} more runs" if len(affected) > 1 else ""
    warn(
        f"{affected[0].name} keeps {affected[0].n_unsteady} volumes that are flagged as not in "
        f"the steady state (non_steady_state){others}. They are brighter, and make all signals "
        "correlate. Drop them with --denoise for a folder, or else with --sample-mask."
    )
