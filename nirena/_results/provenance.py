"""How parcels or components came about."""

from dataclasses import dataclass, replace
from pathlib import PurePath

from .._arguments.sentences import Steps, program


@dataclass(frozen=True)
class Provenance:
    """What a report, or a later use, must know of a result beyond its values and its settings."""

    inputs: tuple[tuple[str, int], ...] = ()  # the name and the kept volumes of each run
    skipped: tuple[str, ...] = ()  # the error of each run that was skipped
    left_out: tuple[tuple[str, str], ...] = ()  # those, and all that was passed over, with reasons
    warnings: tuple[str, ...] = ()
    n_axes: int | None = None  # of the summary, if the runs exceeded the budget
    explained: float | None = None  # the share of the variance that parcel means keep
    explained_on: str = "the data of the fit"
    loaded_from: str | None = None
    had_confounds: bool = False
    origin: str | None = None  # how it was made from other parcels or maps, in a sentence
    fingerprints: tuple[int | None, ...] = ()  # of runs that had listed masks
    advice: str | None = None  # on ragged parcels
    space_name: str | None = None  # the template, or the person's own space, if it is known
    steps: Steps = ()  # all that was done, in order
    preparation: Steps = ()  # those of them by which the last runs were read and cleaned
    network_step: str | None = None  # that one of them which gave the present networks

    @property
    def n_volumes(self) -> int:
        return sum(n_kept for _, n_kept in self.inputs)

    def history(self, n_parcels: int) -> Steps:
        """The steps, after a sentence on the file that they began with."""
        if not self.loaded_from:
            return self.steps
        name = " and ".join(PurePath(part).name for part in self.loaded_from.split(" and "))
        return f"The {n_parcels} regions of {name} served as parcels in {program()}.", *self.steps

    def with_steps(self, *steps: str) -> "Provenance":
        return replace(self, steps=self.steps + steps)

    def with_networks(self, step: str) -> "Provenance":
        """Earlier networks leave no trace in the parcels, and none in their steps."""
        others = (earlier for earlier in self.steps if earlier != self.network_step)
        return replace(self, steps=(*others, step), network_step=step)
