"""Choose the space that an estimator works in, and its mask."""

from pathlib import PurePath
from typing import NamedTuple

from .._arguments.checks import check_count
from .._arguments.sentences import Steps
from .._arguments.settings import Cleaning, MaskOptions
from .._core.graph import Graph
from .._kernels.compiling import Array
from .._reading.preview import Preview
from .._reading.runs import BAD_FILE, Runs, skip_or_raise
from .._spaces import Space, mask_image_of, open_mask
from .from_data import compute_mask
from .grey_matter import grey_matter
from .per_run import listed_masks, majority, with_masks

_COMPUTED = ("The mask was computed from the data.",)


class FoundMask(NamedTuple):
    """A mask, and the runs as they are to be read from now on."""

    space: Space
    mask: Array
    runs: Runs
    steps: Steps


def find_mask(runs: Runs, options: MaskOptions, cleaning: Cleaning, preview: Preview) -> FoundMask:
    """The mask on the typical run's grid, or on ``target_affine``'s."""
    (masks_space, mask, runs, steps), name = _mask_on_its_own_grid(runs, options, preview)
    space = runs.typical.sources[0].space
    if cleaning.target_affine is not None:
        target = masks_space.regrid(cleaning.target_affine, cleaning.target_shape)
        space = space.regrid(getattr(target, "affine", None), target.shape)

    mask = space.resampled(mask, masks_space, name)
    if options.grey_matter:
        is_grey, step = grey_matter(runs.usable, space)
        steps += (step,)
        mask = mask & is_grey
        name = f"the grey matter in {name}"
    if not mask.any():
        raise ValueError(
            f"{name} is empty on the grid of {runs.typical.name}. "
            "Pass a mask that has non-zero values, in the same space as the images."
        )
    return FoundMask(space, mask, runs, steps)


def drop_islands(mask: Array, graph: Graph, least: int) -> tuple[Array, Graph]:
    """The mask and its graph without the pieces of fewer than ``least`` features."""
    check_count("min_component_size", least)
    if least == 1:
        return mask, graph
    pieces = graph.pieces()
    is_kept = pieces.expand(pieces.sizes >= least)
    if not is_kept.any():
        raise ValueError(
            f"min_component_size={least} drops the whole mask, whose largest piece has "
            f"{pieces.sizes.max()} features. Lower it (--min-component-size)."
        )
    mask = mask.copy()
    mask[mask] = is_kept
    return mask, graph.restrict(is_kept)


def _mask_on_its_own_grid(
    runs: Runs, options: MaskOptions, preview: Preview
) -> tuple[FoundMask, str]:
    """With what to call it in an error."""
    space = runs.typical.sources[0].space
    masks = listed_masks(options.mask, runs)
    if masks:
        runs = with_masks(runs, masks)
    else:
        image = mask_image_of(options.mask)
        if image is not None:
            source, mask = open_mask(image, space.mesh)
            step = f"The mask was given ({PurePath(source.name).name})."
            return FoundMask(source.space, mask, runs, (step,)), f"the mask ({source.name})"
        masks = [run.mask for run in runs.usable if run.mask]
    if masks:
        name = "what most of the runs' masks cover"
        step = "The mask was the region that most of the runs' own masks share."
        return FoundMask(space, majority(masks, space), runs, (step,)), name

    while True:
        run = runs.typical
        try:
            mask = compute_mask(run, runs, options, preview)
        except BAD_FILE as error:
            skip_or_raise(error, runs.skips_errors)
            runs = runs.without(run, error)
        else:
            found = FoundMask(run.sources[0].space, mask, preview.resumed(runs), _COMPUTED)
            return found, f"the mask computed from {run.name}"
