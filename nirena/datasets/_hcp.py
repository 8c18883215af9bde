"""Human Connectome Project, Young Adult."""

import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from .._arguments.checks import check_choice, check_count
from .._arguments.types import FilePath
from .._files.numbers import read_numbers
from .._files.tables import decode
from .._spaces import open_sources
from ._neurovault import Collection
from ._places import describe, manifest
from ._trees import SUBJECT, open_tree

Choice = str | int | Iterable[str | int] | None  # one, several, or all
Record = dict[str, Any]  # of one run or map: its "subject", "item" and "image", and more
_ALL = "everything"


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
        what was missing or short.
    """
    facts = manifest("hcp")["rest"]
    plans = {f"rfMRI_{run}": facts for run in _chosen("runs", runs, facts["runs"])}
    names = _names("rest_cleaned" if cleaned else "rest", cifti, msmall)
    return _fetch_runs(open_tree(data_dir, keys, url), plans, names, n_subjects, subjects, verbose)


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
    known = manifest("hcp")["tasks"]
    plans = {
        f"tfMRI_{task}_{direction}": known[task] | {"task": task}
        for task in _chosen("tasks", tasks, known)
        for direction in ("LR", "RL")
    }
    tree, names = open_tree(data_dir, keys, url), _names("task", cifti, msmall)
    return _fetch_runs(tree, plans, names, n_subjects, subjects, verbose)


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
    facts = manifest("hcp")
    known = {task: facts["tasks"][task] for task in _chosen("tasks", tasks, facts["tasks"])}
    task_of = {name: task for task in known for name in known[task]["contrasts"]}
    base = [name for task in known.values() for name in task["contrasts"][: task["base"]]]
    wanted = base if contrasts is None else _chosen("contrasts", contrasts, task_of)
    store: Any = (
        Collection(data_dir, url) if source == "neurovault" else open_tree(data_dir, keys, url)
    )

    def find(subject: str, contrast: str) -> Record:
        task = task_of[contrast]
        if source == "neurovault":
            return {"task": task, "image": store.find(subject, task, contrast)}
        cope = known[task]["contrasts"].index(contrast) + 1
        feat, name = _names("contrast", cifti, msmall)[0].format(task=task, cope=cope).split("/", 1)
        folder = f"{subject}/{facts['paths']['results']}/tfMRI_{task}/{feat}"
        return {"task": task, "image": store.find(folder, [name])}

    found, report = _survey(store, wanted, find, n_subjects, subjects)
    store.fetch([record["image"] for record in found], verbose)
    return Bunch(
        maps=[str(record["image"]) for record in found],
        subjects=[record["subject"] for record in found],
        tasks=[record["task"] for record in found],
        contrasts=[record["item"] for record in found],
        report=_tell(report),
        description=describe("hcp"),
    )


def _fetch_runs(
    tree: Any,
    plans: dict[str, Any],
    names: list[str],
    n_subjects: int | None,
    subjects: Any,
    verbose: int,
) -> Bunch:
    facts = manifest("hcp")
    paths = facts["paths"]

    def find(subject: str, run: str) -> Record:
        folder, conditions = f"{subject}/{paths['results']}/{run}", plans[run].get("conditions", [])
        wanted = {"image": [name.format(run=run) for name in names]}
        wanted |= {key: [paths[key]] for key in ("mask", "motion")}
        wanted |= {name: [paths["events"].format(condition=name)] for name in conditions}
        return {key: tree.find(folder, choices) for key, choices in wanted.items()}

    found, report = _survey(tree, list(plans), find, n_subjects, subjects)
    tree.fetch([path for r in found for path in r.values() if isinstance(path, Path)], verbose)
    for record in found:
        plan, where = plans[record["item"]], (record["subject"], record["item"])
        try:
            record["length"] = open_sources(record["image"], None)[0].n_volumes
        except ValueError as error:
            report.append((*where, f"left out: {error}".rstrip(".")))
            continue
        if record["length"] < plan["frames"]:
            report.append((*where, f"short: {record['length']} of {plan['frames']} volumes"))
        files = {name: record[name] for name in plan.get("conditions", [])}
        if absent := [name for name in ("motion", *files) if record[name] is None]:
            report.append((*where, f"no file for {', '.join(absent)}"))
        record["events"] = _events(files) if files and all(files.values()) else None
        motion = record["confounds"] = record["motion"] and _motion(record["motion"])
        if motion is not None and len(motion) != record["length"]:
            report.append((*where, f"has motion for {len(motion)} of {record['length']} volumes"))
    found = [record for record in found if "length" in record]
    bunch = Bunch(
        func=[str(record["image"]) for record in found],
        subjects=[record["subject"] for record in found],
        runs=[record["item"].split("_", 1)[1] for record in found],
        n_volumes=[record["length"] for record in found],
        masks=[record["mask"] and str(record["mask"]) for record in found],
        confounds=[record["confounds"] for record in found],
        t_r=facts["t_r"],
        report=_tell(report),
        description=describe("hcp"),
    )
    if tasks := [task for record in found if (task := plans[record["item"]].get("task"))]:
        bunch.update(tasks=tasks, events=[record["events"] for record in found])
    return bunch


def _survey(
    store: Any,
    items: list[str],
    find: Callable[[str, str], Record],
    n_subjects: int | None,
    subjects: Any,
) -> tuple[list[Record], list[tuple[str, ...]]]:
    """The records that have an image, and (subject, item, problem) for those that do not."""
    check_count("n_subjects", n_subjects, optional=True)
    if subjects is not None:
        subjects, n_subjects = [str(subject) for subject in np.atleast_1d(subjects)], None
        if not all(map(SUBJECT.fullmatch, subjects)):
            raise ValueError(f"subjects must be six-digit ids such as 100307, not {subjects}.")
    found, report, count = list[Record](), list[tuple[str, ...]](), 0
    for subject in store.subjects() if subjects is None else subjects:
        records = [{"subject": subject, "item": item, **find(subject, item)} for item in items]
        if (present := [record for record in records if record["image"]]) or subjects:
            report += [(subject, r["item"], "missing") for r in records if not r["image"]]
        else:
            report.append((subject, _ALL, "missing"))
        found, count = found + present, count + bool(present)
        if count == n_subjects:
            break
    if not found:
        raise FileNotFoundError(
            f"none of {', '.join(items)} was found for {subjects or 'any subject'} in "
            f"{store.root} or its source. Check data_dir, subjects and cifti."
        )
    if n_subjects and count < n_subjects:
        warnings.warn(f"Only {count} of {n_subjects} subjects have these data.", stacklevel=3)
    return found, report


def _tell(report: list[tuple[str, ...]]) -> pd.DataFrame:
    table = pd.DataFrame(sorted(report), columns=["subject", "item", "problem"])
    if passed := (table["item"] == _ALL).sum():
        warnings.warn(f"{passed} HCP subjects have none of these data: see report.", stacklevel=3)
    for subject, rows in table[table["item"] != _ALL].groupby("subject"):
        problems = "; ".join(rows["item"] + " " + rows["problem"])
        warnings.warn(f"HCP subject {subject}: {problems}.", stacklevel=3)
    return table


def _chosen(name: str, given: Any, known: Any) -> list[str]:
    chosen = list(known) if given is None else [given] if isinstance(given, str) else list(given)
    for each in chosen:
        check_choice(f"each of {name}", each, known)
    return chosen


def _names(kind: str, cifti: bool, msmall: bool) -> list[str]:
    names = manifest("hcp")["paths"][kind]["cifti" if cifti else "volume"]
    return [name.replace("{align}", "_MSMAll" * msmall) for name in names]


def _motion(path: Path) -> pd.DataFrame:
    names = manifest("hcp")["motion"]["columns"]
    return _table(path, [*names, *(f"{name}_derivative1" for name in names)])


def _events(files: dict[str, Path]) -> pd.DataFrame:
    columns = ["onset", "duration", "modulation"]
    tables = [_table(path, columns).assign(trial_type=name) for name, path in files.items()]
    return pd.concat(tables).sort_values("onset", ignore_index=True)


def _table(path: Path, columns: list[str]) -> pd.DataFrame:
    values = read_numbers(path).to_numpy() if decode(path).strip() else np.empty((0, len(columns)))
    if values.shape[1] != len(columns):
        raise ValueError(
            f"{path} has {values.shape[1]} columns for {len(columns)}. Fetch it again."
        )
    return pd.DataFrame(values, columns=columns)
