"""A mask for each run: the group's mask is what most of them cover."""

from dataclasses import replace

import numpy as np
from isal.isal_zlib import crc32

from .._arguments.checks import is_masker
from .._arguments.types import MaskSpec
from .._kernels.compiling import Array
from .._reading.runs import Run, Runs
from .._spaces import Source, Space, open_sources, sites_in_mask

Fingerprints = tuple[int | None, ...]  # None for a run that was skipped


def listed_masks(mask: MaskSpec | None, runs: Runs) -> list[Source]:
    """The masks in the user's list; empty unless there are several. Two hemispheres are one."""
    if mask is None or is_masker(mask):
        return []
    sources = open_sources(mask, runs.typical.sources[0].space.mesh)
    return sources if len(sources) > 1 else []


def with_masks(runs: Runs, masks: list[Source]) -> Runs:
    """The runs, each with its own mask."""
    if len(masks) == len(runs.entries):
        return runs.with_runs(replace(run, mask=masks[run.index]) for run in runs.usable)
    is_one_for_each_map = runs.is_single and len(masks) == len(runs.usable[0].sources)
    if not is_one_for_each_map:
        raise ValueError(
            f"mask lists {len(masks)} masks, but there are {len(runs.entries)} runs. Pass a "
            "single mask, or one for each run."
        )
    return runs


def fingerprints(mask: MaskSpec | None, runs: Runs) -> Fingerprints:
    """Of each run, if ``mask`` lists one for each."""
    if not listed_masks(mask, runs):
        return ()
    return tuple(runs.in_order((run, _fingerprint(run)) for run in runs.usable))


def with_masks_of_fit(runs: Runs, masks: list[Source], fitted: Fingerprints) -> Runs:
    """The runs, where each that was in the fit has the mask that it had there."""
    if len(masks) != len(fitted):
        return runs
    recognised = []
    for run in runs.usable:
        fingerprint = _fingerprint(run)
        places = [place for place, known in enumerate(fitted) if known == fingerprint]
        if places:
            place = run.index if run.index in places else places[0]
            recognised.append(replace(run, mask=masks[place]))
    return runs.with_runs(recognised)


def _fingerprint(run: Run) -> int:
    """A checksum of the first volume, by which a run is known again under any name."""
    first_volume = np.asarray(run.sources[0].first_map(), np.float32)
    return int(crc32(first_volume.tobytes(), run.n_volumes))


def majority(masks: list[Source], space: Space) -> Array:
    """The sites that more than half of the masks cover."""
    votes = np.zeros(space.shape, np.int32)
    for mask in masks:
        votes += space.resampled(sites_in_mask(mask), mask.space, mask.name)
    return 2 * votes > len(masks)
