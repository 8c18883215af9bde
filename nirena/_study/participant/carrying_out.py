"""The participant level: read the runs that are stale, and write each subject's files."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from operator import call
from pathlib import Path

from ..._arguments.warning_log import warn
from ..._kernels.threads import threads
from ..._pooling.progress import progress
from ..._pooling.tasks import SMALL_RESULTS
from ..._pooling.workers import Attempt, attempt_each, share_memory
from ..._results.parcels import Parcels
from ..._signals.extractor import Extractor, RunSignals
from ..records.atlas_results import AtlasResults
from ..request import Request
from .connectomes import update_connectomes
from .jobs import JobResult, RunJob, SubjectJob, run_bytes, subject_bytes
from .planning import PlannedRun, PlannedSubject
from .run_outputs import write_left_out, write_run, write_subject_atlas

Results = Iterator[Attempt[JobResult]]


@dataclass(frozen=True)
class Participants:
    """Workers read ahead, while this thread writes what they have finished."""

    request: Request
    families: list[AtlasResults]

    def carry_out(self, subjects: list[PlannedSubject]) -> Iterator[Path]:
        """Yields the paths written."""
        resources = self.request.settings.resources
        n_runs = sum(len(_to_read(subject)) for subject in subjects)
        with (
            threads(resources.n_jobs),
            closing(attempt_each(call, self._jobs(subjects), *self._workers(subjects))) as results,
            progress(n_runs, "run", resources.verbose and n_runs, "Extracting signals") as advance,
        ):
            for subject in subjects:
                yield from self._write_subject(subject, results)
                for planned in _to_read(subject):
                    advance(1, planned.quality.name)
                for family in self.families:
                    yield from update_connectomes(self.request, family, subject.label)

    def _workers(self, subjects: list[PlannedSubject]) -> tuple[int, int]:
        """How many jobs go at once, and how many results may wait."""
        busy = [subject for subject in subjects if _to_read(subject)]
        if not busy:
            return 1, SMALL_RESULTS
        max_memory = self.request.settings.resources.max_memory
        atlases = [family.atlas_for(busy[0].label).parcels for family in self.families]
        if self.request.prior is None:
            runs = [each.run for subject in busy for each in _to_read(subject) if each.run]
            n_bytes = max(run_bytes(run, atlases) for run in runs)
            return share_memory(len(runs), n_bytes, max_memory)[0], SMALL_RESULTS

        n_features = max(len(atlas.reader.sites) for atlas in atlases)
        n_volumes = max(sum(run.quality.n_volumes for run in _to_read(each)) for each in busy)
        n_bytes = subject_bytes(n_features, int(n_volumes))
        workers, _ = share_memory(len(busy), n_bytes, max_memory)
        return workers, workers

    def _jobs(self, subjects: list[PlannedSubject]) -> Iterator[RunJob | SubjectJob]:
        """In the order in which ``_write_subject`` takes their results."""
        extractors: dict[tuple[str, ...], Extractor] = {}  # which remember the runs' grid
        for subject in filter(_to_read, subjects):
            atlases = {f.layout.label: f.atlas_for(subject.label) for f in self.families}
            settings = next(iter(atlases.values())).settings
            if self.request.prior is not None:
                runs = [planned.run for planned in _to_read(subject) if planned.run]
                parcels = [atlases[label].parcels for label in subject.adapted_from]
                yield SubjectJob(runs, parcels, settings, self.request.prior)
                continue
            if any(family.are_own for family in self.families):
                extractors.clear()
            for planned in _to_read(subject):
                labels = tuple(planned.made_from)
                if labels not in extractors:
                    parcels = [atlases[label].parcels for label in labels]
                    extractors[labels] = Extractor(parcels, settings, with_homogeneity=True)
                assert planned.run
                yield RunJob(planned.run, extractors[labels])

    def _write_subject(self, subject: PlannedSubject, results: Results) -> Iterator[Path]:
        to_read = _to_read(subject)
        adapted: dict[str, Parcels] = {}
        if self.request.prior is None:
            signals = (self._unpacked(next(results), 1).signals[0] for _ in to_read)
        elif to_read:
            result = self._unpacked(next(results), len(to_read))
            signals = (attempt for attempt in result.signals)
            adapted = dict(zip(subject.adapted_from, result.adapted, strict=False))

        for planned in subject.runs:
            if planned.quality.left_out:
                yield from self._write_left_out(planned, planned.quality.left_out)
            else:
                yield from self._write_run(subject, planned, next(signals), adapted)
        for family in self.families:
            label = family.layout.label
            if label in subject.adapted_from:
                yield from write_subject_atlas(self.request, family, subject, adapted.get(label))

    def _unpacked(self, attempt: Attempt[JobResult], n_runs: int) -> JobResult:
        """If a whole job has failed, each of its runs has."""
        result, warnings = attempt
        if isinstance(result, Exception):
            result = JobResult([Attempt(result, warnings)] * n_runs, [])
        for message in warnings:
            warn(self.request.shortened(message))
        errors = [each.result for each in result.signals if isinstance(each.result, Exception)]
        if errors and not self.request.skips_errors:
            raise errors[0]
        return result

    def _write_run(
        self,
        subject: PlannedSubject,
        planned: PlannedRun,
        attempt: Attempt[list[RunSignals]],
        adapted: dict[str, Parcels],
    ) -> Iterator[Path]:
        if isinstance(attempt.result, Exception):
            yield from self._write_left_out(planned, self.request.shortened(str(attempt.result)))
            return
        signals = dict(zip(planned.made_from, attempt.result, strict=True))
        for family in self.families:
            label = family.layout.label
            if label in signals:
                parcels = adapted.get(label) or family.atlas_for(subject.label).parcels
                yield from write_run(
                    self.request, family, planned, parcels, signals[label], attempt.warnings
                )

    def _write_left_out(self, planned: PlannedRun, reason: str) -> Iterator[Path]:
        for family in self.families:
            if family.layout.label in planned.made_from:
                yield from write_left_out(family, planned, reason)


def _to_read(subject: PlannedSubject) -> list[PlannedRun]:
    return [planned for planned in subject.runs if not planned.quality.left_out]
