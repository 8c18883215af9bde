"""Find the runs of an fMRIPrep folder or of a table, and take a whole study to connectomes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from sklearn.utils import Bunch

from ._arguments.types import FilePath
from ._arguments.warning_log import collect_warnings as _collect_warnings
from ._cleaning.strategies import strategy_of as _strategy_of
from ._estimators import parcellation as _parcellation
from ._finding import sources as _sources
from ._finding.entities import Selection as _Selection
from ._finding.entities import as_labels as _as_labels
from ._finding.run_files import RunFiles as _RunFiles
from ._spaces.fetched import is_fetched as _is_fetched
from ._study import arguments as _arguments
from ._study import engine as _engine
from ._study import labels as _labels
from ._study.group import loading as _loading

__all__ = ["find_runs", "load_study", "run_study"]


def find_runs(
    folder: FilePath | pd.DataFrame,
    *,
    space: str | None = None,
    task: str | Iterable[str] | None = None,
    subjects: str | int | Iterable[str | int] | None = None,
    sessions: str | int | Iterable[str | int] | None = None,
    denoise: str | Mapping[str, str | float] | None = None,
    select: Mapping[str, Any] | None = None,
    exclude: str | Iterable[str] | None = (),
    max_motion: float | None = None,
    confound_columns: str | Iterable[str] = (),
) -> list[_RunFiles]:
    """The preprocessed runs of a study, each with its own mask, confounds and repetition time.

    Pass the list, or any part of it, to ``fit`` or ``transform``. A run that lacks any file is an
    error there, before any long work, unless ``on_error="skip"``.

    Parameters
    ----------
    folder : path or DataFrame
        What fMRIPrep wrote, or a table with a row for each run. That needs ``subject`` and
        ``bold``, and may have ``session``, ``task``, ``run``, ``mask``, ``confounds``, ``t_r`` and
        ``space``. Paths are relative to the table's file, and ``bold`` may be a pattern.
    space : str or None
        Such as "MNI152NLin2009cAsym", "fsaverage5" or "fsLR". Where that leaves a choice, add to
        it as in "MNI152NLin2009cAsym:res-2" or "fsLR:cifti". None takes the only one there is.
    task, subjects, sessions : str, list or None
        Labels, with or without "task-", "sub-" and "ses-". None takes all.
    denoise : str, dict or None
        A strategy of nilearn's ``load_confounds_strategy``: "simple", "scrubbing" or "compcor".
        A dict holds its arguments: ``{"denoise_strategy": "scrubbing", "fd_threshold": 0.2}``.
    select : dict or None
        Labels by any entity, or by a column of the table, such as ``{"rec": "moco"}``.
    exclude : names
        Of subjects, sessions or runs, such as ``["sub-03", "sub-07_run-2"]``.
    max_motion : float or None
        Leave out the runs whose mean framewise displacement exceeds this, in millimetres.
    confound_columns : names or patterns
        Confounds to remove, beside those of ``denoise``.

    Returns
    -------
    list
        One record for each run, with ``img``, ``mask``, ``confounds``, ``t_r`` and ``entities``.
    """
    selection = _Selection(space, task, subjects, sessions, select, exclude, max_motion)
    return _sources.find_runs(
        folder, selection, _strategy_of(denoise), _as_labels(confound_columns)
    )


def run_study(
    folder: FilePath | pd.DataFrame,
    output: FilePath,
    atlases: Any,
    *,
    level: str | None = None,
    adapt: bool = False,
    **options: Any,
) -> list[Path]:
    """Write the signals, connectomes and report of a study, as ``nirena study`` does.

    Only what is missing or out of date is made, from one read of each run for all atlases.

    Parameters
    ----------
    folder : path or DataFrame
        What fMRIPrep wrote, or a table of runs.
    output : path
        The folder for the results.
    atlases : atlas, list of atlases, or dict of them by label
        Each is a fitted ``Parcellation``, or what ``Parcellation.load`` opens, such as the result
        of nilearn's ``fetch_atlas_*``. Without a label, one is taken from the file's name. Cleaning
        that was saved with an atlas is not used.
    level : "participant", "group" or None
        The chosen subjects' files, the group's from those that are there, or both.
    adapt : bool
        Fit each atlas to each subject's runs, with the pull ``prior``, and use that.
    space, task, subjects, sessions, select, exclude, max_motion, denoise, confound_columns
        As for ``find_runs``. Changing an exclusion reads no series again, unless ``adapt`` is set.
    fd_threshold, std_dvars_threshold
        The limits of scrubbing.
    connectome : "correlation" or "partial"
    min_minutes : float
        Leave out the runs of which less is kept.
    desc : str
        A label that keeps these results apart from those of another denoising.
    overwrite : bool
        Allow results of another denoising or atlas, or of runs that are gone, to be replaced.
    report : bool
        True by default. ``anatomy`` is a file to draw the atlas on.
    smoothing_fwhm, detrend, low_pass, high_pass, t_r, standardize, high_variance_confounds, \
min_coverage, scaling, mesh, split_hemispheres, max_memory, on_error, n_jobs, verbose
        As for ``Parcellation``, but ``min_coverage`` is 0.5 by default.

    Returns
    -------
    list of Path
        The files written; empty if all were up to date.
    """
    request = _arguments.request_of(folder, output, adapt, options)
    with _collect_warnings():  # so that each is shown once
        loaded = _labels.load_atlases(_labelled(atlases), options, request.output)
        return list(_engine.run_study(request, loaded, level, options.get("desc")))


def load_study(output: FilePath, atlas: str | None = None, *, desc: str | None = None) -> Bunch:
    """The results of ``run_study`` or ``nirena study`` for one atlas.

    ``atlas`` and ``desc`` are labels, and are needed only where the folder leaves a choice.

    Returns
    -------
    Bunch
        ``connectomes``, (n, parcels, parcels), has one for each subject, session and task, in the
        order of ``subjects``; a parcel that a run does not cover is NaN. ``index`` has a row for
        each of these, with its runs, minutes, motion and degrees of freedom, and your own columns.
        ``edges``, (n, pairs), has their upper triangles, and ``pairs`` the parcels of each column.
        ``group``, (tasks, parcels, parcels), has the mean for each of ``tasks``. ``parcels`` is the
        atlas's table. ``quality`` has a row for each run, left out or not, and ``timeseries`` reads
        the (volumes, parcels) of each that was used, in that order, when you index it.
    """
    return _Study(**_loading.load_study(Path(output).expanduser(), atlas, desc))


class _Study(Bunch):
    """Shows what it holds, and not the numbers."""

    def __repr__(self) -> str:
        n_connectomes, n_parcels, _ = self.connectomes.shape
        return (
            f"<study: {n_connectomes} connectomes of {n_parcels} parcels, from "
            f"{len(self.timeseries)} runs of {len(set(self.subjects))} subjects; it has "
            f"{', '.join(self)}>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Bunch, (), None, None, iter(self.items())


def _labelled(atlases: Any) -> list[tuple[str | None, Any]]:
    """Each atlas with its label, if it has one, and with its parcels for an estimator."""
    if isinstance(atlases, Mapping) and not _is_fetched(atlases):
        pairs = list(atlases.items())
    elif isinstance(atlases, list | tuple):
        pairs = [(None, atlas) for atlas in atlases]
    else:
        pairs = [] if atlases is None else [(None, atlases)]
    for place, (label, atlas) in enumerate(pairs):
        if isinstance(atlas, _parcellation.Parcellation):
            pairs[place] = label, _parcellation.parcels_of(atlas)
    return pairs
