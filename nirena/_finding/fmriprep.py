"""The runs of an fMRIPrep folder. Whatever is seen there is used, or is listed with a reason."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from .._arguments.sentences import listed
from .._arguments.settings import Params
from .._arguments.types import FilePath
from .._arguments.warning_log import collect_warnings
from .._cleaning.timeline import t_r_beside
from .._files.names import entities_of
from .._files.numbers import NumberTable, is_wildcard
from .._files.tables import read_json
from .entities import (
    OF_THE_SPACE,
    Entities,
    Labels,
    Selection,
    as_labels,
    chosen_labels,
    name_of,
    natural_key,
    space_entities,
    unpadded,
    without_entities,
)
from .found import Found, Unused
from .listing import Listing, functional_files, subject_folders
from .run_files import RunFiles

_FORMATS = {
    "nifti": re.compile(r"_desc-[^_]+_(.*_)?bold\.nii(\.gz)?$"),
    "cifti": re.compile(r"_bold\.dtseries\.nii$"),
    "gifti": re.compile(r"_hemi-[LR]((_.*)?_bold|(_[a-z]+-[^_]+)*)\.func\.gii$"),
}
# What shows that a run was acquired, also where its series was never written.
_TRACE = re.compile(r"_task-.*_(bold|boldref|mask|desc-confounds_(timeseries|regressors))\.")
_AFTER_THE_SCAN = re.compile(r"_(hemi|space|desc)-.*")
_PREPROCESSED = "preproc"
_MASK_ENDINGS = "_mask.nii.gz", "_mask.nii"
_TABLE_ENDINGS = "_timeseries.tsv", "_regressors.tsv"
_SPACES_OF_A_NATIVE_MASK = "run", "boldref"  # where the series itself names none


class _File(NamedTuple):
    """A preprocessed series, one hemisphere of it, or another trace of its run."""

    path: Path
    entities: dict[str, str]  # without hemi and desc
    variant: tuple[str, ...]  # of a series: its space, resolution and format. Otherwise empty.
    beside: Listing

    @property
    def run(self) -> dict[str, str]:
        return without_entities(self.entities, *OF_THE_SPACE)

    @property
    def scan(self) -> frozenset[tuple[str, str]]:
        """What the echoes and parts of one acquisition have in common."""
        return frozenset(without_entities(unpadded(self.run), "echo", "part").items())


def find_runs(
    folder: FilePath, selection: Selection, denoise: Params, columns: Sequence[str] = ()
) -> Found:
    """A run that has lost its series is among them, under the name that the series should have."""
    root = Path(os.path.abspath(os.path.expanduser(folder)))
    subjects = subject_folders(root)
    if not subjects:
        raise _no_series(root)

    select = dict(selection.select or {})
    desc = _desc_of(select.pop("desc", None))
    files, without_runs = _selected_files(root, subjects, selection._replace(select=select), desc)

    def everyones() -> Iterator[_File]:
        return (file for file in _files_in(chain(*subjects.values()), desc) if file.variant)

    series, not_magnitudes = _without_parts([file for file in files if file.variant])
    examples = series or list(everyones())
    if not examples and desc != _PREPROCESSED:
        raise ValueError(f"{root} has no series of desc-{desc}. Check select (--select).")
    if not examples and files:
        raise ValueError(
            f"{root} has the masks or confounds of runs, such as {files[0].path.name}, but no "
            "series (*_desc-preproc_bold.nii.gz, .func.gii or .dtseries.nii). Fetch or restore "
            "them."
        )
    if not examples:
        raise _no_series(root)

    variant = _variant(selection.space, examples, root)
    alike = [file for file in examples if file.variant == variant]
    by_run, copies = _one_for_each_run(file for file in series if file.variant == variant)
    by_run |= {name_of(file.entities): file for file in _lost_series(files, alike[0])}
    used = [by_run[name] for name in sorted(by_run, key=natural_key)]

    sides = _sides_of(alike)
    if sides in (["L"], ["R"]):  # the chosen subjects may have lost the other
        sides = _sides_of(file for file in everyones() if file.variant == variant)
    runs = [_describe(file, sides, denoise, tuple(columns)) for file in used]
    if desc != _PREPROCESSED:
        runs = [_as_derived(run, desc) for run in runs]
    # A job for one subject cannot tell a typo from a still head, so the others are asked too.
    check_patterns(columns, map(_table_of, chain(used, everyones())))

    unused = [*without_runs, *not_magnitudes, *_in_other_spaces(series, variant), *copies]
    return Found(runs, unused).require_any(root)


def selection_like(series: Path) -> Selection:
    """What finds the series that are like this one."""
    entities = entities_of(series)
    desc = entities.get("desc", _PREPROCESSED)
    variants = [file.variant for file in _files_of_runs({series: entities}, desc)]
    return Selection(":".join(variants[0]) if variants else None, select={"desc": desc})


def pipeline_of(folder: Path) -> str | None:
    """The program that the folder names as its maker, with its version."""
    with suppress(ValueError, OSError, LookupError, TypeError), collect_warnings(quiet=True):
        description = read_json(folder / "dataset_description.json")
        maker = description.get("PipelineDescription") or description["GeneratedBy"][0]
        return f"{maker['Name']} {maker.get('Version', '')}".strip()
    return None


def check_patterns(patterns: Sequence[str], tables: Iterable[FilePath | NumberTable]) -> None:
    """A run may have no ``motion_outlier*``, but a pattern that matches in no run is a typo."""
    unmatched = [pattern for pattern in patterns if is_wildcard(pattern)]
    if not unmatched:
        return

    last = None
    for table in tables:
        # A damaged table is named when its run is opened.
        with suppress(ValueError, OSError), collect_warnings(quiet=True):
            last = table if isinstance(table, NumberTable) else NumberTable.read(table)
            unmatched = [pattern for pattern in unmatched if not last.matching(pattern)]
        if not unmatched:
            return
    if last:
        raise ValueError(f"{unmatched[0]!r} matches in no run: {last.no_column(unmatched[0])}")


def _desc_of(labels: Labels) -> str:
    desc, *others = as_labels(labels) or [_PREPROCESSED]
    if others:
        raise ValueError("select takes one desc at a time. Run the command for each, with --desc.")
    return desc.removeprefix("desc-")


def _as_derived(run: RunFiles, desc: str) -> RunFiles:
    """Another program's series need have no mask, and no confounds unless some are chosen."""
    mask = run.mask if run.mask and os.path.lexists(run.mask) else None
    has_table = run.denoise or run.columns or os.path.lexists(str(run.confounds))
    return replace(run, mask=mask, confounds=run.confounds if has_table else None, desc=desc)


def _sides_of(series: Iterable[_File]) -> list[str]:
    return sorted({entities_of(file.path).get("hemi", "") for file in series})


def _no_series(root: Path) -> ValueError:
    held = sorted(path.name for path in root.glob("[!.]*"))
    return ValueError(
        f"{root} is a folder with no preprocessed run (sub-*/[ses-*/]func/*_desc-preproc_bold"
        f".nii.gz, .func.gii or .dtseries.nii). It has: {listed(held) or 'nothing'}. Pass "
        "the folder that fMRIPrep wrote, a table of runs, or the images themselves."
    )


def _files_in(subjects: Iterable[Path], desc: str) -> Iterator[_File]:
    for subject in subjects:
        for listing in functional_files(subject).values():
            yield from _files_of_runs(listing, desc)


def _files_of_runs(listing: Listing, desc: str) -> Iterator[_File]:
    for path, named in listing.items():
        entities = without_entities(named, "hemi", "desc")
        formats = [name for name, ending in _FORMATS.items() if ending.search(path.name)]
        is_plain = named.get("desc", _PREPROCESSED) == desc and "_boldref" not in path.name
        if formats and is_plain:
            grid = [f"{key}-{entities[key]}" for key in OF_THE_SPACE[1:] if key in entities]
            variant = entities.get("space", "native"), *grid, formats[0]
            yield _File(path, entities, variant, listing)
        elif _TRACE.search(path.name):
            yield _File(path, _of_the_acquisition(entities), (), listing)


def _of_the_acquisition(entities: Entities) -> dict[str, str]:
    """Without what a later step has added to a name, such as the tissue of a mask."""
    return without_entities(entities, "label", "atlas", "seg", "stat", "fmapid")


def _selected_files(
    root: Path, subjects: dict[str, list[Path]], selection: Selection, desc: str
) -> tuple[list[_File], list[Unused]]:
    """The files of the chosen runs, and the subjects and sessions that have none."""
    files: list[_File] = []
    empty: list[dict[str, str]] = []
    strays: list[tuple[_File, Path]] = []
    chosen = {"sub": chosen_labels("sub", selection.subjects, subjects, root)}
    for label in sorted(chosen["sub"], key=natural_key):
        for subject in subjects[label]:
            for folder, listing in functional_files(subject).items():
                own = list(_files_of_runs(listing, desc))
                files += [file for file in own if file.entities["sub"] == label]
                if subject != root:
                    strays += [(file, subject) for file in own if file.entities["sub"] != label]
                if not own and folder.parent != subject:
                    empty.append({"sub": label} | entities_of(folder.parent))

    seen = {file.entities["sub"] for file in files}
    asked = []
    for key, labels in selection.labels().items():
        if labels is not None and key != "sub":
            present = (file.entities.get(key, "") for file in files)
            chosen[key] = chosen_labels(key, labels, present, root)
            files = [file for file in files if file.entities.get(key, "") in chosen[key]]
            asked.append(" or ".join(f"{key}-{label or 'none'}" for label in sorted(chosen[key])))

    with_runs = {file.entities["sub"] for file in files}
    no_run = "the folder holds no functional run with the names of fMRIPrep 1.2 or later"
    unused = [
        Unused(
            {"sub": label}, f"there is no run of {', '.join(asked)}" if label in seen else no_run
        )
        for label in sorted(chosen["sub"] - with_runs, key=natural_key)
    ]
    for session in empty:
        if session["sub"] in with_runs and session.get("ses") in chosen.get(
            "ses", session.values()
        ):
            unused.append(Unused(session, no_run))
    misplaced = {name_of(file.run): (file.run, home.name) for file, home in strays if file.variant}
    unused += [Unused(run, f"it lies in the folder of {home}") for run, home in misplaced.values()]
    return files, unused


def _without_parts(files: list[_File]) -> tuple[list[_File], list[Unused]]:
    """Without phase images, and without single echoes whose combined series is there."""
    magnitudes = [file for file in files if file.entities.get("part", "mag") == "mag"]
    others = {name_of(f.run): f.run for f in files if f.entities.get("part", "mag") != "mag"}
    if others and not magnitudes:
        raise ValueError(f"no series is a magnitude image: {listed(others)}. Choose other runs.")

    # fMRIPrep leaves single echoes in the scanner's space, and their combination in the others.
    combined = {
        (file.scan, space)
        for file in magnitudes
        if "echo" not in file.entities
        for space in (file.variant[0], "native")
    }
    used = [
        file
        for file in magnitudes
        if "echo" not in file.entities or (file.scan, file.variant[0]) not in combined
    ]
    return used, [Unused(run, "these series are not magnitude images") for run in others.values()]


def _variant(space: str | None, files: list[_File], root: Path) -> tuple[str, ...]:
    """The one that ``space`` leaves."""
    words = set(space.removeprefix("space-").replace("_", ":").split(":")) if space else set()
    known = sorted({file.variant for file in files})
    matches = [variant for variant in known if words <= set(variant)]
    # The default resolution has no name of its own, and is chosen by its format alone.
    matches = [variant for variant in matches if words == set(variant)] or matches
    if len(matches) != 1:
        problem = "has runs in several spaces" if matches else f"has no run in the space {space}"
        choices = ", ".join(":".join(variant) for variant in matches or known)
        raise ValueError(f"{root} {problem}. Pass one of these as space (--space): {choices}.")
    return matches[0]


def _in_other_spaces(series: list[_File], variant: tuple[str, ...]) -> Iterator[Unused]:
    """The runs that have series, but none of this variant."""
    by_run = defaultdict(list)
    for file in series:
        by_run[name_of(file.run)].append(file)

    wanted = ":".join(variant)
    for files in by_run.values():
        variants = sorted({":".join(file.variant) for file in files})
        if wanted not in variants:
            reason = f"the series is not in {wanted}, but only in {', '.join(variants)}"
            yield Unused(files[0].run, reason, cause="there was no series in that space")


def _one_for_each_run(series: Iterable[_File]) -> tuple[dict[str, _File], list[Unused]]:
    """By name, and the further copies, such as a .nii.gz beside its .nii."""
    by_run: dict[str, _File] = {}
    copies = []
    # A name with a word of the user's own, such as "smoothed", gives way to the plain one.
    for file in sorted(series, key=lambda file: file.path.name.count("_")):
        first = by_run.setdefault(name_of(unpadded(file.entities)), file)
        is_other_side = len(_sides_of([file, first])) == 2 and file.path.parent == first.path.parent
        if file is not first and not is_other_side:
            shared = os.path.commonpath([file.path, first.path])
            copy, used = (each.path.relative_to(shared) for each in (file, first))
            copies.append(Unused(file.run, f"{copy} is a second file for {used}, which is used"))
    return by_run, copies


def _lost_series(files: list[_File], example: _File) -> Iterator[_File]:
    """For each scan that has traces and no series, one that is named like the example."""
    done = {file.scan for file in files if file.variant}
    ending = _AFTER_THE_SCAN.search(example.path.name)
    for file in files:
        if file.scan not in done:
            done.add(file.scan)
            run = without_entities(file.run, "echo", "part")
            name = name_of(run) + (ending[0] if ending else "_bold.dtseries.nii")
            entities = run | space_entities(example.entities)
            yield _File(file.path.with_name(name), entities, example.variant, file.beside)


def _describe(file: _File, sides: list[str], denoise: Params, columns: tuple[str, ...]) -> RunFiles:
    path = file.path
    img: Path | tuple[Path, ...] = path
    mask = None
    if file.variant[-1] == "gifti":
        img = tuple(path.with_name(re.sub("hemi-[LR]", f"hemi-{s}", path.name)) for s in sides)
    elif file.variant[-1] == "nifti":
        mask = _mask_of(file)
    return RunFiles(img, file.entities, mask, _table_of(file), stated_t_r(path), denoise, columns)


def _mask_of(file: _File) -> Path:
    entities = file.entities | {"desc": "brain"}
    spellings = [entities]
    if entities.get("space", "run") in _SPACES_OF_A_NATIVE_MASK:
        spellings += [entities | {"space": space} for space in _SPACES_OF_A_NATIVE_MASK]
        spellings.append(without_entities(entities, "space"))
    return _companion(file, spellings, _MASK_ENDINGS)


def _table_of(file: _File) -> Path:
    return _companion(file, [file.run | {"desc": "confounds"}], _TABLE_ENDINGS)


def _companion(file: _File, spellings: list[dict[str, str]], endings: tuple[str, ...]) -> Path:
    """The file with such entities, in any order. If there is none, the name that it should have.

    Versions of fMRIPrep differ in whether a mask or a table names the part and the echo.
    """
    for entities in spellings:
        for dropped in (), ("part",), ("echo",), ("part", "echo"):
            wanted = without_entities(entities, *dropped)
            matches = [path for path, own in file.beside.items() if own == wanted]
            found = [path for ending in endings for path in matches if path.name.endswith(ending)]
            if found:
                return found[0]
    return file.path.with_name(name_of(spellings[0]) + endings[0])


def stated_t_r(image: Path) -> float | None:
    # A damaged sidecar is named when the run is opened.
    with suppress(ValueError, OSError), collect_warnings(quiet=True):
        return t_r_beside(image)
    return None
