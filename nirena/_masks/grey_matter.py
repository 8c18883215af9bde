"""Where the grey matter is: by the subjects' tissue maps, and by nilearn's template."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._arguments.types import ImageSpec
from .._arguments.warning_log import warn
from .._kernels.compiling import Array
from .._reading.anatomy import alignment_of, anatomy_of
from .._reading.runs import Run
from .._spaces import Space, open_map

_LEAST_PROBABILITY = 0.3  # It keeps half of a brain mask, and the cortex unbroken.
_TEMPLATE = "nilearn's MNI152 template"


class _Box(NamedTuple):
    """A part of both hemispheres, in MNI millimetres, and what counts as grey matter in it."""

    lowest: tuple[int, int, int]  # the distance from the midline, y and z
    highest: tuple[int, int, int]
    least_probability: float  # in the template


# The deep nuclei are bright in a T1 image, so a person's tissue map calls much of them white.
_NUCLEI = _Box((0, -38, -14), (34, 24, 22), _LEAST_PROBABILITY)
# The template too has only 40% of the pallidum. So low a limit elsewhere would fill the capsules.
_PALLIDUM = _Box((12, -17, -7), (27, 6, 5), 0.05)


def knows_grey_matter(runs: list[Run], space: Space) -> bool:
    if space.kind != "volume":
        return False
    return _is_adult_mni(runs, space) or bool(_tissue_maps(runs))


def grey_matter(runs: list[Run], space: Space) -> tuple[Array, str]:
    """A mask on ``space``, and a sentence on where it is from."""
    if not knows_grey_matter(runs, space):
        raise ValueError(
            "mask='gm' needs volumes in MNI space, or an fMRIPrep folder with grey matter maps in "
            f"the space of its runs, and {runs[0].name} is neither. Pass a mask of your own."
        )
    rule = f"The mask was limited to grey matter: a probability above {_LEAST_PROBABILITY} in"
    maps = _tissue_maps(runs)
    if not maps:
        template = _template_on(space)
        is_grey = (template > _LEAST_PROBABILITY) | _grey_in(_PALLIDUM, template, space)
        sentence = (
            f"{rule} {_TEMPLATE}, or above {_PALLIDUM.least_probability} around the pallidum."
        )
        return is_grey, sentence

    _warn_of_missing_maps(runs, maps)
    is_grey = _mean_probability(maps, space) > _LEAST_PROBABILITY
    if not _is_adult_mni(runs, space):
        warn(
            "the grey matter mask may lack much of the thalamus, putamen and pallidum. Tissue maps "
            "often call them white matter, and nirena can add them only in adult MNI space, which "
            f"{runs[0].name} is not in. To keep them, pass a mask of your own, or --mask brain."
        )
        return is_grey, f"{rule} {_origin_of(maps)}, which may omit parts of the deep nuclei."

    template = _template_on(space)
    is_grey |= _grey_in(_NUCLEI, template, space) | _grey_in(_PALLIDUM, template, space)
    return is_grey, (
        f"{rule} {_origin_of(maps)} or, around the deep nuclei, in {_TEMPLATE} (above "
        f"{_PALLIDUM.least_probability} around the pallidum)."
    )


def _is_adult_mni(runs: list[Run], space: Space) -> bool:
    return alignment_of(space, runs[0].space_name) == "MNI"


def _tissue_maps(runs: list[Run]) -> dict[str, list[Path]]:
    """By subject: one, or one for each of the runs' sessions that has its own anatomy."""
    by_folder = {run.files.images[0].parent: run.files for run in runs if run.files}
    maps: dict[str, list[Path]] = {}
    for files in by_folder.values():
        path = anatomy_of(files, "*_label-GM_probseg.nii*")
        subject = files.entities["sub"]
        if path and path not in maps.get(subject, []):
            maps.setdefault(subject, []).append(path)
    return maps


def _warn_of_missing_maps(runs: list[Run], maps: dict[str, list[Path]]) -> None:
    subjects = {run.files.entities["sub"] for run in runs if run.files}
    lacking = sorted(subjects - maps.keys())
    if lacking:
        others = f" and {len(lacking) - 1} more" if len(lacking) > 1 else ""
        warn(
            f"there is no grey matter map (label-GM_probseg) in the runs' space for "
            f"sub-{lacking[0]}{others}, so the mask is the other subjects' grey matter."
        )


def _origin_of(maps: dict[str, list[Path]]) -> str:
    n_maps = sum(map(len, maps.values()))
    if n_maps == 1:
        return "one subject's tissue map"
    whose = "one subject's" if len(maps) == 1 else f"{len(maps)} subjects'"
    sessions = f" ({n_maps} sessions)" if n_maps > len(maps) else ""
    return f"the mean of {whose} tissue maps{sessions}"


def _mean_probability(maps: dict[str, list[Path]], space: Space) -> Array:
    """Each subject counts once, however many sessions they have."""
    total = np.zeros(space.shape)
    for paths in maps.values():
        for path in paths:
            total += _probability_on(space, path) / len(paths)
    return total / len(maps)


def _template_on(space: Space) -> Array:
    from nilearn.datasets import load_mni152_gm_template

    return _probability_on(space, load_mni152_gm_template())


def _probability_on(space: Space, tissue_map: ImageSpec) -> Array:
    source, values = open_map(tissue_map, None, "tissue map")
    return space.resampled(values, source.space, source.name)


def _grey_in(box: _Box, template: Array, space: Space) -> Array:
    is_grey = template > box.least_probability
    points = space.coordinates(is_grey)
    points[:, 0] = np.abs(points[:, 0])
    is_grey[is_grey] = ((points >= box.lowest) & (points <= box.highest)).all(axis=1)
    return is_grey
