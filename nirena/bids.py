"""Find the runs of an fMRIPrep folder."""

from collections.abc import Iterable, Mapping

from ._arguments.types import FilePath
from ._reading import fmriprep as _fmriprep
from ._reading.run_files import RunFiles as _RunFiles
from ._reading.strategies import strategy_of as _strategy_of

__all__ = ["find_runs"]


def find_runs(
    folder: FilePath,
    *,
    space: str | None = None,
    task: str | Iterable[str] | None = None,
    subjects: str | int | Iterable[str | int] | None = None,
    denoise: str | Mapping[str, str | float] | None = None,
) -> list[_RunFiles]:
    """The preprocessed runs of a folder, each with its own mask, confounds and repetition time.

    Pass the list, or any part of it, to ``fit`` or ``transform``. A run that lacks a file is an
    error there, before any long work, unless ``on_error="skip"``.

    Parameters
    ----------
    folder : path
        What fMRIPrep wrote, with a ``sub-*`` folder for each subject.
    space : str or None
        Such as "MNI152NLin2009cAsym", "fsaverage5" or "fsLR". Where that leaves a choice, add to
        it as in "MNI152NLin2009cAsym:res-2" or "fsLR:cifti". None takes the only one there is.
    task, subjects : str, list or None
        Labels, with or without "task-" and "sub-". None takes all.
    denoise : str, dict or None
        A strategy of nilearn's ``load_confounds_strategy``: "simple", "scrubbing" or "compcor".
        A dict holds its arguments: ``{"denoise_strategy": "scrubbing", "fd_threshold": 0.2}``.

    Returns
    -------
    list
        One record for each run, with ``img``, ``mask``, ``confounds``, ``t_r`` and ``entities``.
    """
    return _fmriprep.find_runs(folder, space, task, subjects, _strategy_of(denoise))
