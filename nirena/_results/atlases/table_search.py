"""Find the table that names the regions of a label image, and say so if one is passed over."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from ..._arguments.warning_log import collect_warnings, warn
from ..._files.names import SUFFIX, entities_of, is_present, stem_of
from ..._spaces.base import Legend
from .table_formats import fsl_images, read_table

_ENDING = re.compile(r"(_labels?\.txt|\.(tsv|csv|txt|lut|ctab|xml))$", re.IGNORECASE)
# Other endings are also those of notes and colour maps, so such a file has to prove itself.
_SURE_ENDING = re.compile(r"(_labels?\.txt|\.[tc]sv)$", re.IGNORECASE)
_WORD_FOR_TABLE = re.compile(r"(colou?r|label|roi)?(s|lut|key|names|tab|table|list|info)?")
_FREESURFER_IMAGE = re.compile("aseg|aparc|wmparc")
_FSL_VARIANT = re.compile(r"-(thr\d+|\dmm)")
_DEPTH_OF_BIDS = 4  # the data set, the subject, the session, and anat
_LEAST_NAMED = 0.9  # of the labels, by a table that has to prove itself
_MOST_STRANGERS = 20  # tables that are opened only to ask about them


def find_table(images: Sequence[Path], labels: set[int], legend: Legend) -> pd.DataFrame | None:
    """The table of an image, or of two hemispheres. ``legend`` is what they hold themselves."""
    image, *others = images
    same_stem = image.with_name(f"{stem_of(image.name)}.tsv")
    if not others and is_present(same_stem):
        return _read_and_check(same_stem, image, labels, legend)

    folder = _Folder(image.parent)
    candidates = folder.tables_for(image)
    for other in others:
        of_other = _Folder(other.parent).tables_for(other)
        candidates = [path for path in candidates if path in of_other]

    objections = []
    for path in candidates:
        is_sure = _is_sure(path, image)
        if is_sure and not legend and not others:
            return _read_and_check(path, image, labels, legend)
        try:
            table = _read_if_fitting(path, labels, legend, may_rename=is_sure or not legend)
        except (ValueError, OSError) as error:
            reason = str(error).replace(str(path), "it", 1)
            objections.append(f"{path} is not used for {image.name}: {reason}")
        else:
            warn_of_unnamed(table, labels, image.name, str(path))
            return table

    if objections:
        warn(objections[0])
    elif not legend:
        _ask_about_strangers(folder, image, labels)
    return None


def warn_of_unnamed(table: pd.DataFrame, labels: set[int], image: str, source: str) -> None:
    unnamed = labels - set(table.index)
    if unnamed:
        warn(
            f"label {max(unnamed)} of {image} has no row in {source} ({len(unnamed)} labels in "
            "all). If the table counts from 0 and the image from 1, every name is shifted: "
            "correct its index."
        )


@dataclass(frozen=True)
class _Folder:
    path: Path

    @cached_property
    def files(self) -> list[Path]:
        """The longest name, which says most, comes first."""
        visible = self.path.glob("[!.]*")
        return sorted(visible, key=lambda path: (-len(path.name), path.name))

    @cached_property
    def tables(self) -> list[Path]:
        """With those in the folder where Yeo's lab keeps its tables."""
        below = sorted(self.path.glob("freeview_lut/[!.]*"))
        return [path for path in [*self.files, *below] if _ENDING.search(path.name)]

    @cached_property
    def image_stems(self) -> set[str]:
        return {stem_of(path.name) for path in self.files if SUFFIX.search(path.name)}

    def tables_for(self, image: Path) -> list[Path]:
        """Those that may be meant for an image of this folder, the likeliest first."""
        beside = [path for path in self.tables if self._may_serve(path, stem_of(image.name))]
        beside.sort(key=lambda path: (-len(_words_of_table(path)), not _is_of_sure_kind(path)))
        return [*beside, *_inherited_from_above(image), *_fsl_tables(image)]

    def _may_serve(self, table: Path, image_stem: str) -> bool:
        table_stem = _stem_of_table(table)
        if table_stem == image_stem:
            return True
        # One .txt often serves an atlas in all its formats.
        is_shared = table.name.lower() == f"{table_stem}.txt".lower() or "_label" in table.name
        if table_stem in self.image_stems and not (is_shared and table.suffix == ".txt"):
            return False
        if table_stem == "FreeSurferColorLUT":
            return bool(_FREESURFER_IMAGE.search(image_stem))

        words = _words_of_table(table)
        if not words:  # such as labels.txt
            return len(self.image_stems) == 1
        return _is_in_order(words, _words(image_stem)) or _is_inherited(table_stem, image_stem)

    def strangers(self, image: Path) -> list[Path]:
        """Tables that belong to no image here, but are named like this one, or like labels."""
        first_word = _words(image.name)[:1]
        alike = [
            path
            for path in self.tables
            if _words(path.name)[:1] == first_word or re.search("(?i)label|lut", path.name)
        ]
        return [
            path
            for path in alike[:_MOST_STRANGERS]
            if not any(self._may_serve(path, stem) for stem in self.image_stems)
        ]


def _stem_of_table(path: Path) -> str:
    """MRIcron's tables keep the image's ending, as in aal.nii.txt."""
    return stem_of(_ENDING.sub("", path.name))


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.lower())


def _words_of_table(path: Path) -> list[str]:
    """Those that name its atlas: "yeo2011" and "7networks" in Yeo2011_7Networks_ColorLUT.txt."""
    return [word for word in _words(_stem_of_table(path)) if not _WORD_FOR_TABLE.fullmatch(word)]


def _is_in_order(words: list[str], among: list[str]) -> bool:
    remaining = iter(among)
    return all(word in remaining for word in words)


def _is_of_sure_kind(table: Path) -> bool:
    return bool(_SURE_ENDING.search(table.name))


def _is_sure(table: Path, image: Path) -> bool:
    """Whether its name and place leave no doubt that it is the image's."""
    if table.parent != image.parent or not _is_of_sure_kind(table):
        return False
    table_stem = _stem_of_table(table)
    image_stem = stem_of(image.name)
    return table_stem == image_stem or _is_inherited(table_stem, image_stem)


def _is_inherited(table_stem: str, image_stem: str) -> bool:
    """Whether the image only adds entities to the table's name. BIDS lets such a table serve it."""
    table_entities = entities_of(table_stem).items()
    same_suffix = table_stem.rpartition("_")[2] == image_stem.rpartition("_")[2]
    if not table_entities or not same_suffix:
        return False
    return table_entities <= entities_of(image_stem).items()


def _inherited_from_above(image: Path) -> list[Path]:
    """From the folders up to the top of its data set, where fMRIPrep keeps FreeSurfer's names."""
    tables = []
    for folder in image.absolute().parents[:_DEPTH_OF_BIDS]:
        if folder != image.absolute().parent:
            tables += sorted(folder.glob("*_dseg.tsv"))
        if any(folder.glob("dataset_description.json")):
            return [path for path in tables if _is_inherited(path.stem, stem_of(image.name))]
    return []


def _fsl_tables(image: Path) -> list[Path]:
    """FSL keeps an atlas's XML above its images, and lists them there for one threshold."""
    folder = image.absolute().parent
    family = _FSL_VARIANT.sub("", stem_of(image.name))
    tables = []
    for path in [*sorted(folder.glob("*.xml")), *sorted(folder.parent.glob("*.xml"))]:
        is_alike = _words(path.name)[:1] == _words(image.name)[:1]
        if is_alike and family in [_FSL_VARIANT.sub("", name) for name in fsl_images(path)]:
            tables.append(path)
    return tables


def _read_and_check(
    path: Path, image: Path, labels: set[int], legend: Legend
) -> pd.DataFrame | None:
    """The table, with a warning if it lacks a label of the image."""
    table = read_table(path)
    if table is None:
        warn(f"{path} is not used for names, as its first line has no 'index' and 'name' columns.")
        return None

    table = _by_cifti_label(table, legend)
    warn_of_unnamed(table, labels, image.name, str(path))
    return table


def _read_if_fitting(
    path: Path, labels: set[int], legend: Legend, may_rename: bool
) -> pd.DataFrame:
    """The table, if it fits the labels. Otherwise the error says what is wrong with it."""
    with collect_warnings(quiet=True) as remarks:
        table = read_table(path)
    if table is None:
        raise ValueError("it has no 'index' and 'name' columns. Add them, if it is its table.")

    table = _by_cifti_label(table, legend)
    unnamed = labels - set(table.index)
    # A table that counts from 0 lacks only the last label, and is wrong about all the others.
    if max(labels) in unnamed or len(unnamed) > (1 - _LEAST_NAMED) * len(labels):
        raise ValueError(
            f"it has no row for label {max(unnamed)} ({len(unnamed)} labels in all). If it is its "
            "table, correct its index, which must hold the image's values."
        )

    names = table["name"]
    renames = any(legend[label][0] != names.get(label) for label in labels & legend.keys())
    if renames and not may_rename:
        raise ValueError(
            "the image has other names of its own. To use the table's, save it as a .tsv with the "
            "image's stem."
        )

    for remark in remarks:
        warn(remark)
    return table


def _by_cifti_label(table: pd.DataFrame, legend: Legend) -> pd.DataFrame:
    """XCP-D's tables count as its volumes do, and find a dlabel's regions by their names."""
    if "cifti_label" not in table:
        return table
    label_of = {name: label for label, (name, _) in legend.items()}
    labels = table["cifti_label"].map(label_of)
    if labels.isna().any() or labels.duplicated().any():
        return table
    return table.set_index(labels.to_numpy(int))


def _ask_about_strangers(folder: _Folder, image: Path, labels: set[int]) -> None:
    for path in folder.strangers(image):
        try:
            with collect_warnings(quiet=True):
                _read_if_fitting(path, labels, {}, may_rename=True)
        except (ValueError, OSError):
            continue
        warn(
            f"{path} is not used for {image.name}, as their names do not match. If it is its "
            f"table, call it {stem_of(image.name)}{path.suffix}."
        )
        return
