"""Human Connectome Project, Young Adult."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from sklearn.utils import Bunch

from .._arguments.checks import check_choice
from .._arguments.types import FilePath
from ._hcp_runs import Protocol, fetch_runs
from ._hcp_survey import report_problems, survey
from ._neurovault import Collection
from ._places import describe, manifest
from ._trees import Tree, open_tree

Choice = str | int | Iterable[str | int] | None  # one, several, or all


class _ContrastMap(NamedTuple):
    subject: str
    task: str
    contrast: str
    image: Path


def fetch_hcp_rest(
    n_subjects: int | None = 1,
    *,
    subjects: Choice = None,
    runs: Choice = None,
    cleaned: bool = True,
    cifti: bool = False,
    msmall: bool = True,
    data_dir: FilePath | None = None,
    keys: tuple[str, str] | None = None,
    url: str | None = None,
    verbose: int = 1,
) -> Bunch:
    """Resting-state runs, from a local HCP tree at ``data_dir`` or else from S3.

    Parameters
    ----------
    n_subjects : int or None
        The first so many that have any of the runs; None for all. ``subjects`` names them instead.
    runs : some of "REST1_LR", "REST1_RL", "REST2_LR", "REST2_RL", or None for all
    cleaned : bool
        After ICA-FIX, or only minimally preprocessed.
    cifti, msmall : bool
        Grayordinates in place of volumes, and whether those are MSMAll-aligned.
    keys : (key, secret) or None
        None looks in HCP_AWS_KEY and HCP_AWS_SECRET_KEY, then in the AWS profile "hcp", then in
        AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.
    url : str or None
        Another S3 endpoint.

    Returns
    -------
    Bunch
        With one entry for each run: ``func``, ``subjects``, ``runs``, ``n_volumes``, ``masks`` and
        ``confounds`` (None where absent). Also ``t_r``, ``description``, and ``report``, a table of
        what was missing or short. ``runs`` lists names such as "REST1_LR", and is also a table of
        runs for ``bids.run_study``; ``runs.run_table`` is that as a plain DataFrame.
    """
    rest = manifest("hcp")["rest"]
    run_names = _checked_names("runs", runs, rest["runs"])
    protocols = {f"rfMRI_{name}": Protocol(rest["frames"]) for name in run_names}

    tree = open_tree(data_dir, keys, url)
    patterns = _image_patterns("rest_cleaned" if cleaned else "rest", cifti, msmall)
    return fetch_runs(tree, protocols, patterns, n_subjects, subjects, verbose)


def fetch_hcp_task(
    n_subjects: int | None = 1,
    *,
    subjects: Choice = None,
    tasks: Choice = None,
    cifti: bool = False,
    msmall: bool = True,
    data_dir: FilePath | None = None,
    keys: tuple[str, str] | None = None,
    url: str | None = None,
    verbose: int = 1,
) -> Bunch:
    """The LR and RL runs of some ``tasks``, such as "MOTOR", or of all seven.

    As ``fetch_hcp_rest``. Each run also has its entry in ``tasks`` and in ``events``, a table
    for nilearn's GLM (None if a condition's file is missing).
    """
    designs = manifest("hcp")["tasks"]
    protocols = {}
    for task in _checked_names("tasks", tasks, designs):
        protocol = Protocol(designs[task]["frames"], task, designs[task]["conditions"])
        for direction in ("LR", "RL"):
            protocols[f"tfMRI_{task}_{direction}"] = protocol

    tree = open_tree(data_dir, keys, url)
    patterns = _image_patterns("task", cifti, msmall)
    return fetch_runs(tree, protocols, patterns, n_subjects, subjects, verbose)


def fetch_hcp_contrasts(
    n_subjects: int | None = 1,
    *,
    subjects: Choice = None,
    tasks: Choice = None,
    contrasts: Choice = None,
    source: str = "hcp",
    cifti: bool = False,
    msmall: bool = True,
    data_dir: FilePath | None = None,
    keys: tuple[str, str] | None = None,
    url: str | None = None,
    verbose: int = 1,
) -> Bunch:
    """Single-subject z maps, ready for decoding. Arguments are as for ``fetch_hcp_task``.

    ``contrasts`` are names such as "FACES-SHAPES"; None is 23 single conditions. With
    ``source="neurovault"``, volumes come without keys, and ``url`` is another NeuroVault.
    The Bunch has ``maps``, with ``subjects``, ``tasks`` and ``contrasts`` for each, and ``report``.
    """
    check_choice("source", source, ["hcp", "neurovault"])
    if cifti and source == "neurovault":
        raise ValueError("NeuroVault has volumes only. Pass cifti=False, or source='hcp'.")

    designs = manifest("hcp")["tasks"]
    task_names = _checked_names("tasks", tasks, designs)
    task_of = {contrast: task for task in task_names for contrast in designs[task]["contrasts"]}
    if contrasts is None:
        contrast_names = _single_conditions(task_names)
    else:
        contrast_names = _checked_names("contrasts", contrasts, task_of)

    store = Collection(data_dir, url) if source == "neurovault" else open_tree(data_dir, keys, url)

    def find_map(subject: str, contrast: str) -> _ContrastMap | None:
        task = task_of[contrast]
        if isinstance(store, Collection):
            image = store.find(subject, task, contrast)
        else:
            image = _find_z_map(store, subject, task, contrast, cifti, msmall)
        return _ContrastMap(subject, task, contrast, image) if image else None

    maps, problems = survey(store, contrast_names, find_map, n_subjects, subjects)
    store.fetch([z_map.image for z_map in maps], verbose)
    return Bunch(
        maps=[str(z_map.image) for z_map in maps],
        subjects=[z_map.subject for z_map in maps],
        tasks=[z_map.task for z_map in maps],
        contrasts=[z_map.contrast for z_map in maps],
        report=report_problems(problems),
        description=describe("hcp"),
    )


def _single_conditions(tasks: list[str]) -> list[str]:
    """The contrasts of one condition against the baseline. A task named twice counts once."""
    contrasts = []
    for task in dict.fromkeys(tasks):
        design = manifest("hcp")["tasks"][task]
        contrasts += design["contrasts"][: design["base"]]
    return contrasts


def _find_z_map(
    tree: Tree, subject: str, task: str, contrast: str, cifti: bool, msmall: bool
) -> Path | None:
    hcp = manifest("hcp")
    cope = hcp["tasks"][task]["contrasts"].index(contrast) + 1
    pattern = _image_patterns("contrast", cifti, msmall)[0]
    feat_folder, name = pattern.format(task=task, cope=cope).split("/", 1)
    folder = f"{subject}/{hcp['paths']['results']}/tfMRI_{task}/{feat_folder}"
    return tree.find(folder, [name])


def _checked_names(argument: str, value: Any, choices: Iterable[str]) -> list[str]:
    """The names that an argument asks for: one, several, or with None all the choices."""
    if value is None:
        return list(choices)

    names = [value] if isinstance(value, str) else list(value)
    for name in names:
        check_choice(f"each of {argument}", name, choices)
    return names


def _image_patterns(kind: str, cifti: bool, msmall: bool) -> list[str]:
    """The names that an image has in HCP's releases, with fields such as {run} left to fill."""
    patterns = manifest("hcp")["paths"][kind]["cifti" if cifti else "volume"]
    alignment = "_MSMAll" if msmall else ""
    return [pattern.replace("{align}", alignment) for pattern in patterns]
