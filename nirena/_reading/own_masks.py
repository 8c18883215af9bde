"""A mask for each run: the group's mask is what most of them cover."""

from dataclasses import replace

import numpy as np
from isal.isal_zlib import crc32

from .._arguments.checks import is_masker
from .._arguments.types import MaskSpec
from .._core.kernels import Array
from .._spaces import Source, Space, inside_of, open_sources
from .runs import Run, Runs


def listed_masks(mask: MaskSpec | None, runs: Runs) -> list[Source]:
    """Empty unless there are several. A pair of hemispheres is one."""
    if mask is None or is_masker(mask):
        return []
    sources = open_sources(mask, runs.typical.sources[0].space.mesh)
    return sources if len(sources) > 1 else []


def attach(masks: list[Source], runs: Runs) -> None:
    if len(masks) == len(runs.entries):
        for run in runs.good:
            runs.entries[run.index] = replace(run, mask=masks[run.index])
    elif not (runs.single and len(masks) == len(runs.good[0].sources)):  # one for each 3D map
        raise ValueError(
            f"mask lists {len(masks)} masks, but there are {len(runs.entries)} runs. Pass a "
            "single mask, or one for each run."
        )


def fingerprint(run: Run) -> int:
    """By which a run is known again, under any name."""
    return int(crc32(np.asarray(run.sources[0].first_map(), np.float32).tobytes(), run.n_volumes))


def fingerprints(mask: MaskSpec | None, runs: Runs) -> list[int | None]:
    """Of each run, if ``mask`` lists one for each."""
    if not listed_masks(mask, runs):
        return []
    return runs.in_order((run, fingerprint(run)) for run in runs.good)


def attach_again(masks: list[Source], known: list[int | None], runs: Runs) -> None:
    """Give the runs of a fit, whose fingerprints are ``known``, the masks that they had in it."""
    for run in runs.good if len(masks) == len(known) else []:
        own = fingerprint(run)
        if places := [place for place, mark in enumerate(known) if mark == own]:
            place = run.index if run.index in places else places[0]
            runs.entries[run.index] = replace(run, mask=masks[place])


def majority(masks: list[Source], space: Space) -> Array:
    votes = np.zeros(space.shape, np.int32)
    for mask in masks:
        votes += space.take(inside_of(mask), mask.space, mask.name)
    return 2 * votes > len(masks)
