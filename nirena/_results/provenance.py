"""How parcels or components came about."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Provenance:
    """What a report, or a later use, must know of a result beyond its values and its settings."""

    inputs: tuple[tuple[str, int], ...] = ()  # the name and the kept volumes of each run
    skipped: tuple[str, ...] = ()  # the error of each run that was skipped
    warnings: tuple[str, ...] = ()
    zscore: bool = False  # whether it was learned from z-scores
    n_axes: int | None = None  # of the summary, if the runs exceeded the budget
    explained: float | None = None  # the share of the variance that parcel means keep
    explained_on: str = "the data of the fit"
    loaded_from: str | None = None
    parent_atlas: str | None = None  # the atlas that was subdivided
    had_confounds: bool = False
    origin: str | None = None  # how parcels were made from other parcels, in a sentence
    confounds_description: str = ""  # in a sentence or two
    fingerprints: tuple[int | None, ...] = ()  # of runs that had listed masks
    advice: str | None = None  # on ragged parcels
    further_steps: tuple[str, ...] = ()  # sentences on its mask and its networks
    space_name: str | None = None  # the template, or the person's own space, if it is known

    @property
    def n_volumes(self) -> int:
        return sum(n_kept for _, n_kept in self.inputs)
