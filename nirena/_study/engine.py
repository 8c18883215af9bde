"""A whole study: every subject's signals and connectomes, and then the group's."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from .._arguments.checks import check_amount, check_choice
from .._arguments.settings import Settings
from .._arguments.warning_log import warn
from .._files.space_names import is_native
from .._finding.entities import name_of
from .._finding.found import Found
from .._finding.run_files import RunFiles
from .._results.parcels import Parcels
from .._signals.connectomes import require_room
from .._spaces import load_meshes
from .dataset import (
    AtlasEntry,
    atlas_files,
    bids_keys,
    check_ours,
    copy_atlas,
    describe_study,
    stated_by_source,
)
from .group.loading import layouts_in
from .group.outputs import is_group_stale, update_group
from .group.reporting import condensed, denoising_warnings, left_out_warnings, run_warnings
from .layouts import StudyLayout
from .participant.carrying_out import Participants
from .participant.exclusions import apply_exclusions, require_exclusions
from .participant.leftovers import describe_leftovers, retire_gone_runs
from .participant.planning import PlannedSubject, plan
from .participant.refusals import refuse_other_study
from .records.atlas_results import ATLAS_COPY, AtlasResults, ChosenAtlas, records_of, run_records
from .records.ledger import Ledger
from .records.own_columns import record_own_columns
from .records.unused import chooser, record_unused, without_archived
from .request import Request, check_label, differences


def run_study(
    request: Request, atlases: Mapping[str, Parcels], level: str | None, desc: str | None
) -> Iterator[Path]:
    """Yields the paths written. ``atlases`` is by label, and may be empty for the group."""
    check_choice("level", level, ["participant", "group", None])
    check_ours(request.output)
    if desc is not None:
        check_label("desc", desc)
    if request.prior is not None:
        check_amount("prior", request.prior)
    families = [_family(request, label, parcels, desc) for label, parcels in atlases.items()]
    layouts = [StudyLayout(request.output, label, desc) for label in atlases]

    for label, parcels in atlases.items():
        require_room(f"the atlas {label}", parcels.groups.count, with_mean=level != "participant")

    has_written = False
    if level != "group":
        if not families:
            raise ValueError("a study needs an atlas. Pass at least one (--atlas FILE).")
        request = replace(request, is_job=level == "participant")
        for path in _participant_level(request, families, with_group=level is None):
            has_written = True
            yield path
    if level == "participant":
        _name_stale_groups(layouts, None if request.selection.subjects is None else has_written)
        return
    if level == "group":
        layouts = layouts or [each for each in layouts_in(request.output) if each.desc == desc]
        _check_group_request(request, families, layouts)
        request = replace(request, selection=request.selection._replace(subjects=None))
        for layout in layouts:
            require_exclusions(request, Ledger(layout.output, layout.family))

    for layout in layouts:
        atlas = atlases.get(layout.label)
        mesh = atlas.space.mesh if atlas else load_meshes(request.mesh)
        yield from update_group(request, layout, mesh, looks_at_inputs=level == "group")


def update_runs(
    request: Request,
    families: list[AtlasResults],
    runs: Found,
    subjects: list[PlannedSubject],
) -> Iterator[Path]:
    """Carry out a plan, and then say what there is to know of the folder. ``extract`` does too."""
    planned = [run for subject in subjects for run in subject.runs]
    early = condensed(text for run in planned for texts in run.warnings.values() for text in texts)
    for message in early:
        warn(message)
    for family in families:
        _record_unused(request, family, runs)
    yield from Participants(request, families).carry_out(subjects)

    for family in families:
        done = {family.layout.run_name(run.entities) for run in runs}
        records = records_of(family.ledger, request.own_subjects(runs))
        records = [run for run in records if run.short_name in done]
        said = [*left_out_warnings(records), *run_warnings(records)]
        for message in [*said, *describe_leftovers(request, family, runs)]:
            if message not in early:
                warn(message)


def refuse_if_all_failed(subjects: list[PlannedSubject], runs: list[RunFiles]) -> None:
    failed = [run for subject in subjects for run in subject.runs if run.run is None]
    if len(failed) == len(runs):
        first = failed[0].quality
        raise ValueError(f"no run could be read. The first is {first.name}: {first.left_out}")


def _record_unused(request: Request, family: AtlasResults, runs: Found) -> None:
    is_chosen = chooser(request.selection, runs)
    record_unused(family.ledger, runs.unused, is_chosen, request.own_subjects(runs))


def _family(request: Request, label: str, parcels: Parcels, desc: str | None) -> AtlasResults:
    check_label("an atlas's label", label)
    name = Path(parcels.provenance.loaded_from or label).name
    atlas = ChosenAtlas(parcels, request.settings, name)
    return AtlasResults(StudyLayout(request.output, label, desc), lambda subject: atlas)


def _participant_level(
    request: Request, families: list[AtlasResults], with_group: bool
) -> Iterator[Path]:
    runs = without_archived(request.find_runs(), families)
    if not runs:
        for family in families:
            yield from apply_exclusions(request, family, runs)
            _record_unused(request, family, runs)
        return

    for family in families:
        _check_atlas(family.atlas_for(""), runs)
        refuse_other_study(request, family, runs, with_group)
    subjects = plan(request, families, runs)
    refuse_if_all_failed(subjects, runs)
    left_out = [run.quality for each in subjects for run in each.runs if run.quality.left_out]
    if len(left_out) == len(runs) and request.selection.subjects is None:
        raise ValueError(
            f"every run would be left out, such as {left_out[0].name}: {left_out[0].left_out}. "
            "Lower min_minutes (--min-minutes), or choose a milder denoising."
        )
    for message in denoising_warnings({name_of(r.scan_entities): r.is_denoised for r in runs}):
        warn(message)

    entries = {family.layout.label: _entry(request, family, runs[0]) for family in families}
    yield from describe_study(request.output, request.folder, entries)
    for family in families:
        yield from _copy_atlas(family, runs[0])
        yield from apply_exclusions(request, family, runs)
        yield from retire_gone_runs(request, family, runs)
    record_own_columns(request, runs)
    yield from update_runs(request, families, runs, subjects)
    _name_other_atlases(request, families)


def _check_atlas(atlas: ChosenAtlas, runs: list[RunFiles]) -> None:
    """An atlas in a template's space says nothing of a person's own."""
    runs_space = runs[0].space_name
    own_space = atlas.parcels.provenance.space_name
    if not is_native(runs_space):
        return
    if own_space and not is_native(own_space):
        raise ValueError(
            f"{atlas.name} is in the space {own_space}, but the runs are in each subject's own, "
            f"such as {runs_space}. Choose runs in a template's space (--space {own_space})."
        )
    if not own_space and len({run.space_name for run in runs}) > 1:
        warn(
            f"these brains are not aligned: each is in its own space, such as {runs_space}, so "
            f"{atlas.name} cannot fit them all. Choose runs in a template's space (--space)."
        )


def _entry(request: Request, family: AtlasResults, run: RunFiles) -> AtlasEntry:
    source = family.atlas_for("").parcels.provenance.loaded_from
    is_in_bids = request.prior is not None or family.copy_path(run).parent.name != "sourcedata"
    return AtlasEntry(stated_by_source(source, "License"), is_in_bids)


def _copy_atlas(family: AtlasResults, run: RunFiles) -> list[Path]:
    parcels = family.atlas_for("").parcels
    path = family.copy_path(run)
    stated = stated_by_source(parcels.provenance.loaded_from, "SpatialReference")
    keys = bids_keys(parcels, stated if stated and "://" in stated else None)
    contents = atlas_files(path, parcels, Settings.of({}), keys)
    return copy_atlas(family.ledger, ATLAS_COPY, path, contents)


def _name_other_atlases(request: Request, families: list[AtlasResults]) -> None:
    """Atlases of earlier calls stay as they were, though inputs or options may have changed."""
    ours = [family.layout for family in families]
    assert isinstance(ours[0], StudyLayout)
    others = [each for each in layouts_in(request.output) if each.desc == ours[0].desc]
    labels = [layout.label for layout in others if layout not in ours]
    if labels:
        warn(
            f"{request.output} also holds results of the atlases {', '.join(labels)}, which this "
            "call has not brought up to date. List them too, to have that done."
        )


def _name_stale_groups(layouts: list[StudyLayout], has_changed: bool | None) -> None:
    for layout in (each for each in layouts if is_group_stale(each, has_changed)):
        warn(
            f"the group's files for {layout.family}, such as {layout.group_file('report.html')}, "
            "are from before these results. Run the group level once all subjects are done."
        )


def _check_group_request(
    request: Request, families: list[AtlasResults], layouts: list[StudyLayout]
) -> None:
    """The group is of what is there. If an atlas or a denoising is named, it must be that."""
    if not layouts:
        raise FileNotFoundError(
            f"{request.output} holds no results of nirena study. Run its participant level first."
        )
    if request.selection.subjects is not None:
        warn("the group level gathers every subject that is there, and ignores participant labels.")
    checksums = {f.layout.label: f.atlas_for("").identity["checksum"] for f in families}
    for layout in layouts:
        runs = run_records(Ledger(layout.output, layout.family))
        minutes = [run.quality.minutes for run in runs if run.is_included]
        for run in runs[:1]:
            asked = request.recipe(request.settings, run.entities)["denoise"]
            difference = asked and differences(
                {"denoise": run.recipe["denoise"]}, {"denoise": asked}
            )
            if checksums.get(layout.label, run.atlas["checksum"]) != run.atlas["checksum"]:
                difference = f"they are of another atlas ({run.atlas['name']})"
            if not all(map(request.is_long_enough, minutes)):
                difference = f"some runs have under {request.min_minutes:g} minutes"
            if difference:
                raise ValueError(
                    f"{request.output} holds other results for {layout.family}: {difference}. "
                    "Run the participant level with these options first."
                )
