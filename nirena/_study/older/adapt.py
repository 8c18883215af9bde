"""``adapt`` on a folder: an atlas for each subject, under the released names."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ..._arguments.sentences import listed
from ..._arguments.settings import Params
from ..._arguments.warning_log import warn
from ..._files.atomic import refuse_existing
from ..._files.names import stem_of
from ..._finding.entities import name_of, space_entities
from ..._finding.found import by_subject
from ..._finding.run_files import RunFiles
from ..._kernels.threads import current_threads, threads
from ..._parcels import adapting
from ..._parcels.overlap import with_regions
from ..._pooling.progress import progress
from ..._pooling.workers import attempt_each, share_memory
from ..._reading.opening import open_runs
from ..._reading.runs import BAD_FILE, Runs
from ..._results.atlases.opening import Atlas
from ..._results.parcels import Parcels
from ..._signals import all_runs
from ..dataset import atlas_files, check_ours, describe_dataset, is_ours
from ..layouts import extract_label
from ..participant.jobs import subject_bytes
from ..records.atlas_results import SUBJECT_ATLASES, ChosenAtlas
from ..records.checksums import digest
from ..records.ledger import Ledger
from ..records.stamps import have_changed, stamps_of
from ..request import Request, differences
from .layout import ExtractLayout


class _Subject(NamedTuple):
    """One whose atlas is missing or stale."""

    name: str  # in the ledger
    path: Path
    made_from: Params
    runs: Runs


@dataclass(frozen=True)
class Adapting:
    """``tables`` are further colour tables, and ``names_from`` is an atlas of places."""

    request: Request
    atlas: ChosenAtlas
    tables: tuple[str, ...] = ()
    names_from: Atlas | None = None

    def run(self) -> Iterator[Path]:
        """Yields the paths written."""
        request = self.request
        check_ours(request.output)
        runs = by_subject(request.find_runs())
        first = next(iter(runs.values()))[0]
        label = extract_label(self.atlas.name) + "Adapted"
        layout = ExtractLayout(request.output, label, name_of(space_entities(first.entities)))
        ledger = Ledger(request.output, f"adapted_{layout.family}")
        common = {
            "recipe": request.recipe(self.atlas.settings, first.entities),
            "atlas": self.atlas.identity,
        }

        runs = {label: own for label, own in runs.items() if not _is_archived(ledger, own)}
        subjects = [self._plan(layout, ledger, common, files) for files in runs.values()]
        yield from describe_dataset(request.output)
        yield from self._carry_out(ledger, [subject for subject in subjects if subject])
        self._name_leftovers(ledger, common, set(runs))

    def _plan(
        self, layout: ExtractLayout, ledger: Ledger, common: Params, files: list[RunFiles]
    ) -> _Subject | None:
        """None if there is nothing to do."""
        request = self.request
        space = self.atlas.parcels.space
        subject = f"sub-{files[0].entities['sub']}"
        name = f"{SUBJECT_ATLASES}/{subject}"
        path = layout.subject_atlas(files[0].entities, space.label_suffixes[0])
        places = self.names_from and [digest(self.names_from.labels), self.names_from.name]
        stamps = {
            name: mark for run in files for name, mark in stamps_of(run, request.folder).items()
        }
        extras = self.tables, places, bool(request.report), str(request.anatomy)
        made_from = common | {"inputs": stamps, "extras": extras}

        record = ledger.read(name)
        if not request.overwrite:
            if record is None and is_ours(path):
                warn(f"{path} is from an earlier release, and is kept. --overwrite makes it again.")
                return None
            if record is None:
                refuse_existing([path], overwrite=False)
            elif _difference(record.made_from, common):
                raise FileExistsError(
                    f"{path} exists, and {_difference(record.made_from, common)}. Choose another "
                    "folder, or pass --overwrite."
                )
            elif ledger.is_fresh(name, made_from) and record.findings.get("skipped") is False:
                return None
        try:
            return _Subject(
                name,
                path,
                made_from,
                open_runs(files, space.mesh, self.atlas.settings, finds_mesh=True),
            )
        except BAD_FILE as error:
            self._skip(ledger, name, error)
            return None

    def _carry_out(self, ledger: Ledger, subjects: list[_Subject]) -> Iterator[Path]:
        if not subjects:
            return
        resources = self.atlas.settings.resources
        with threads(resources.n_jobs):
            n_volumes = max(sum(run.n_volumes for run in each.runs.usable) for each in subjects)
            n_bytes = subject_bytes(len(self.atlas.parcels.reader.sites), n_volumes)
            workers, _ = share_memory(len(subjects), n_bytes, resources.max_memory)
            attempts = attempt_each(self._adapt, (each.runs for each in subjects), workers, workers)
            with (
                closing(attempts),
                progress(len(subjects), "subject", resources.verbose, "Adapting") as advance,
            ):
                for subject, (parcels, warnings) in zip(subjects, attempts, strict=True):
                    if isinstance(parcels, Exception):
                        self._skip(ledger, subject.name, parcels)
                        continue
                    for message in warnings:
                        warn(message)
                    findings = {"skipped": bool(parcels.provenance.skipped)}
                    contents = self._contents(subject, parcels)
                    yield from ledger.write(subject.name, subject.made_from, contents, findings)
                    advance(1, subject.path.name)

    def _adapt(self, runs: Runs) -> Parcels:
        """A worker's task. It keeps to the threads that it was given."""
        settings = self.atlas.settings.for_worker(current_threads())
        return adapting.adapt(self.atlas.parcels, settings, runs, self.request.prior or 0)

    def _contents(self, subject: _Subject, parcels: Parcels) -> dict[Path, bytes]:
        settings = self.atlas.settings
        if self.names_from:
            parcels = with_regions(parcels, self.names_from)
        contents = atlas_files(subject.path, parcels, settings, {}, self.tables)
        if self.request.report:
            from ..._report.brains import background_for  # matplotlib is slow to import
            from ..._report.parcels import build_report

            check = all_runs.check_quality(parcels, settings, subject.runs)
            background = background_for(subject.runs.usable, self.request.anatomy)
            page = str(build_report(parcels, settings, check, background)).encode(errors="replace")
            contents[subject.path.with_name(f"{stem_of(subject.path.name)}.html")] = page
        return contents

    def _skip(self, ledger: Ledger, name: str, error: Exception) -> None:
        """An earlier atlas of the subject is not deleted, but named."""
        if not self.request.skips_errors:
            raise error
        subject = name.partition("/")[2]
        warn(f"Skipping {subject}: {error}")
        if ledger.read(name):
            warn(
                f"{ledger.output} also holds an atlas of {subject} from an earlier call, which is "
                "kept as it was. Run the command again once their runs can be read, or remove it."
            )

    def _name_leftovers(self, ledger: Ledger, common: Params, done: set[str]) -> None:
        stale = [
            name.partition("/")[2]
            for name, record in ledger.read_all(SUBJECT_ATLASES).items()
            if name.partition("/sub-")[2] not in done
            and (
                not record.is_complete
                or _difference(record.made_from, common)
                or have_changed(record.made_from.get("inputs", {}), self.request.folder)
            )
        ]
        if stale:
            warn(
                f"{ledger.output} also holds atlases of {listed(stale)}, which are of other runs, "
                "options or another atlas. Run the command for those too, or remove them."
            )


def _is_archived(ledger: Ledger, runs: list[RunFiles]) -> bool:
    """Whether all of a subject's series have gone since their atlas was made."""
    name = f"{SUBJECT_ATLASES}/sub-{runs[0].entities['sub']}"
    return not any(run.has_series for run in runs) and ledger.read(name) is not None


def _difference(made_from: Params, common: Params) -> str:
    """Empty if an atlas was adapted from the same atlas, with the same options."""
    if "atlas" not in made_from:
        return ""
    if made_from["atlas"]["checksum"] != common["atlas"]["checksum"]:
        return f"was adapted from another atlas ({made_from['atlas']['name']})"
    changes = differences(made_from["recipe"], common["recipe"])
    return changes and f"was made with other options ({changes})"
