"""What tells a network from an artefact, beside its map: its course, spectrum and strength."""

from typing import NamedTuple

import numpy as np

from .._arguments.sentences import Steps
from .._arguments.settings import Settings
from .._kernels.compiling import Array
from .._reading.runs import Run, Runs
from .components import Components
from .regression import regress

_MOST_RUNS = 4
_LEAST_VOLUMES = 8


class ComponentCheck(NamedTuple):
    """From a few runs. Its arrays have a column for each component."""

    n_runs: int
    name: str  # of the first
    t_r: float | None
    courses: Array  # of the first run, with NaN for censored volumes
    frequencies: Array  # in hertz or, with no repetition time, in cycles for each volume
    spectra: Array  # the mean over the runs; each column sums to 1
    explained: Array  # the mean share of a run's variance
    steps: tuple[Steps, ...]  # for each run


def check_components(
    components: Components, settings: Settings, runs: Runs
) -> ComponentCheck | None:
    """Reads up to four runs, spread over the list. None for maps, or for very short runs."""
    series = [run for run in runs.usable if run.n_kept >= _LEAST_VOLUMES]
    if not series:
        return None
    chosen = series[:: -(-len(series) // _MOST_RUNS)]
    regressed = list(regress(components, settings, runs.only(chosen)))
    if not regressed:
        return None

    first, _ = regressed[0]
    intervals = [run.known_t_r for run, _ in regressed]
    t_r = intervals[0] if all(intervals) else None
    frequencies = np.fft.rfftfreq(first.n_volumes, t_r or 1)[1:]
    spectra = [
        _spectra(run, result.courses, interval if t_r else None, frequencies)
        for interval, (run, result) in zip(intervals, regressed, strict=True)
    ]
    courses = np.full((first.n_volumes, len(components.maps)), np.nan)
    courses[first.timeline.kept] = regressed[0][1].courses
    explained = np.mean([result.explained for _, result in regressed], axis=0)
    return ComponentCheck(
        n_runs=len(regressed),
        name=first.name,
        t_r=t_r,
        courses=courses,
        frequencies=frequencies,
        spectra=np.mean(spectra, axis=0),
        explained=explained,
        steps=tuple(result.steps for _, result in regressed),
    )


def _spectra(run: Run, courses: Array, t_r: float | None, frequencies: Array) -> Array:
    """Periodograms, with censored volumes bridged."""
    order = np.argsort(run.timeline.kept)
    times = run.timeline.kept[order]
    own_frequencies = np.fft.rfftfreq(run.n_volumes, t_r or 1)[1:]
    spectra = np.empty((len(frequencies), courses.shape[1]))
    for spectrum, course in zip(spectra.T, courses[order].T, strict=True):
        bridged = np.interp(np.arange(run.n_volumes), times, course)
        power = np.abs(np.fft.rfft(bridged)[1:]) ** 2
        spectrum[:] = np.interp(frequencies, own_frequencies, power)
    return np.asarray(spectra / spectra.sum(axis=0).clip(1e-300))
