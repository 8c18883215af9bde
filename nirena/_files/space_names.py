"""Which template, or whose own anatomy, an image is aligned to, as far as its name says.

A space's name is written as for ``--space``: "MNI152NLin2009cAsym", "MNIInfant:cohort-2", or for
a person's own space "T1w:sub-01".
"""

import re
from pathlib import Path

from .._arguments.types import FilePath
from .names import entities_of

_NATIVE = {"t1w", "t2w", "fsnative", "individual", "native", "scanner", "orig", "acpc"}
_ALIASES = {
    "anat": "T1w",
    "func": "native",
    "run": "native",
    "boldref": "native",
    "FSLMNI152": "MNI152NLin6Asym",
}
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
        return f"{space}:sub-{entities['sub']}"
    if "cohort" in entities:
        return f"{space}:cohort-{entities['cohort']}"
    return space.replace("+", ":cohort-")  # BIDS's newer way to write a cohort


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
    if first_owner and second_owner and first_owner != second_owner:
        return False
    return first_template.startswith(second_template) or second_template.startswith(first_template)


def _unlabelled_space(name: str) -> str | None:
    """The space of a file whose name has neither "space-" nor "tpl-"."""
    template = _BARE_TEMPLATE.search(name)
    if template:
        return template[0]

    is_from_fmriprep = re.match(r"sub-.*_desc-preproc_(part-mag_)?bold\.nii", name)
    return "native" if is_from_fmriprep else None
