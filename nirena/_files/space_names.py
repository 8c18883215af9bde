"""Which template, or whose own anatomy, an image is aligned to, as far as its name and folder say.

A space's name is written as for ``--space``: "MNI152NLin2009cAsym", "MNIInfant:cohort-2", or for
a person's own space "T1w:sub-01". Where each session has its own, it is "T1w:sub-01_ses-2".
"""

import re
from pathlib import Path

from .._arguments.types import FilePath
from .names import entities_of

_OF_THE_ANATOMY = {"t1w", "t2w", "fsnative", "individual", "subject", "orig", "acpc"}
_OF_THE_SCANNER = {"native", "scanner", "session"}
_NATIVE = _OF_THE_ANATOMY | _OF_THE_SCANNER
_ALIASES = {
    "anat": "T1w",
    "func": "native",
    "run": "native",
    "boldref": "native",
    "FSLMNI152": "MNI152NLin6Asym",
}
_ANATOMY = re.compile(r"(_desc-preproc_T[12]w|_probseg)\.nii|\.surf\.gii")
# Published atlases often name their template without "space-".
_BARE_TEMPLATE = re.compile(r"(?<![a-zA-Z0-9])(FSLMNI152|MNI152N?Lin[a-zA-Z0-9]*|MNI305)")


def space_name_of(path: FilePath) -> str | None:
    """The space that a file's name states or implies, or None."""
    entities = entities_of(path)
    space = entities.get("space") or entities.get("tpl") or _unlabelled_space(Path(path).name)
    if not space:
        return None

    space = _ALIASES.get(space, space)
    if is_native(space) and "sub" in entities:
        session = f"_ses-{entities['ses']}" if _is_of_one_session(space, Path(path)) else ""
        return f"{space}:sub-{entities['sub']}{session}"
    if "cohort" in entities:
        return f"{space}:cohort-{entities['cohort']}"
    return space.replace("+", ":cohort-")  # BIDS's newer way to write a cohort


def sessions_with_anatomy(subject: Path) -> set[str]:
    """Those for which a subject's folder has processed anatomy, and not just a transform."""
    files = subject.glob("ses-*/anat/sub-*")
    return {file.parents[1].name for file in files if _ANATOMY.search(file.name)}


def template_of(name: str) -> str:
    """A space's name without the cohort or the subject."""
    return name.partition(":")[0]


def is_native(name: str | None) -> bool:
    """Whether it is one person's own space."""
    return name is not None and template_of(name).lower() in _NATIVE


def may_agree(first: str | None, second: str | None) -> bool:
    """False only if both are known, and differ. "MNI152" could be any of its versions."""
    if first is None or second is None:
        return True
    if {first, second} == {"fsLR", "MNI152NLin6Asym"}:  # the two halves of standard grayordinates
        return True

    first_template, _, first_owner = first.lower().partition(":")
    second_template, _, second_owner = second.lower().partition(":")
    owners = zip(first_owner.split("_"), second_owner.split("_"), strict=False)
    if any(one and other and one != other for one, other in owners):
        return False
    return first_template.startswith(second_template) or second_template.startswith(first_template)


def _is_of_one_session(space: str, path: Path) -> bool:
    """Whether this native space is a session's: the scanner's is, and the anatomy's may be."""
    session = entities_of(path).get("ses")
    if session is None:
        return False
    if space.lower() in _OF_THE_SCANNER:
        return True
    folder = path.absolute().parent.parent
    return folder.name == f"ses-{session}" and len(sessions_with_anatomy(folder.parent)) > 1


def _unlabelled_space(name: str) -> str | None:
    """The space of a file whose name has neither "space-" nor "tpl-"."""
    template = _BARE_TEMPLATE.search(name)
    if template:
        return template[0]

    is_from_fmriprep = re.match(r"sub-.*_desc-preproc_(part-mag_)?bold\.nii", name)
    return "native" if is_from_fmriprep else None
