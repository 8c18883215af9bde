"""Learned atlases beside Schaefer's, Ward and round parcels, on people that they never saw."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
import pandas as pd
import people
import study_case
from harness import Bench, show
from scipy.optimize import linear_sum_assignment
from sklearn.cluster import FeatureAgglomeration, KMeans
from sklearn.metrics import adjusted_rand_score

from nirena import Parcellation, learn_atlas
from nirena.bids import find_runs


def run(bench: Bench) -> None:
    if not (bench.data / "rest_group").is_dir():
        return
    for count in (200, 400):
        _left_out(bench.data, count)
    _how_many_people(bench.data)
    _networks(bench.data)
    _adapted(bench.data)
    _pain(bench.data)
    _planted(bench)


def _left_out(data: Path, count: int) -> None:
    """Each person in turn. All atlases have the vertices that Schaefer's has."""
    mask = people.schaefer(data, 200).mask_img_
    options = {"mesh": people.meshes(data), "mask": mask, "networks": None, "verbose": 0}
    fixed = {"Schaefer": people.schaefer(data, count), "round": _round(data, mask, count)}
    scores = defaultdict(list)
    partners = []
    for subject in people.SUBJECTS:
        train = people.runs(data, set(people.SUBJECTS) - {subject})
        test = people.runs(data, [subject])
        ward = FeatureAgglomeration(linkage="ward")
        atlases = fixed | {
            "`atlas`": learn_atlas(train, count, **options),
            "mirrored": learn_atlas(train, count, hemispheres="mirrored", **options),
            "Ward": learn_atlas(train, count, method=ward, **options),
        }
        for name, atlas in atlases.items():
            if atlas:
                scores[name].append(atlas.evaluate(test)[["homogeneity", "dcbc"]].mean())
        for signals in atlases["mirrored"].transform(test):
            partners.append(np.corrcoef(signals.T).diagonal(count // 2).mean())

    means = {name: np.mean(each, axis=0) for name, each in scores.items()}
    for name, (homogeneity, dcbc) in means.items():
        ratio = f" ({homogeneity / means['Schaefer'][0]:.3f})" if "Schaefer" in means else ""
        show(f"k = {count}, {name}: homogeneity; DCBC", f"{homogeneity:.3f}{ratio}; {dcbc:.3f}")
    show(f"k = {count}: correlation of partners", f"{np.mean(partners):.2f}")


def _how_many_people(data: Path) -> None:
    """Each person is scored in turn, on atlases from the people who follow them in the list."""
    schaefer = people.schaefer(data, 200)
    options = {"mesh": people.meshes(data), "mask": schaefer.mask_img_, "networks": None}
    for count in 1, 2, 3, 5:
        scores = []
        for subject in people.SUBJECTS:
            train = people.runs(data, [1 + (subject + step) % 6 for step in range(count)])
            atlases = schaefer, learn_atlas(train, 200, verbose=0, **options), schaefer.adapt(train)
            test = people.runs(data, [subject])
            scores.append([atlas.evaluate(test)["homogeneity"].mean() for atlas in atlases])
        plain, learned, adapted = np.mean(scores, axis=0)
        figures = f"{learned / plain:.3f}; {adapted / plain:.3f}"
        show(f"From {count} people, over Schaefer's: learned; Schaefer's adapted", figures)


def _round(data: Path, mask: Any, count: int) -> Any:
    """K-means on the coordinates of each side."""
    labels = []
    for number, side in enumerate(["left", "right"]):
        is_inside = mask.data.parts[side] > 0
        points = mask.mesh.parts[side].coordinates[is_inside]
        labels.append(np.zeros(len(is_inside), int))
        clusters = KMeans(count // 2, random_state=0).fit_predict(points)
        labels[-1][is_inside] = 1 + clusters + number * count // 2
    return Parcellation.load(people.image(data, np.concatenate(labels)))


def _networks(data: Path) -> None:
    """Yeo's networks are those in the names of Schaefer's parcels."""
    schaefer = people.schaefer(data, 200)
    yeo = _network_map(schaefer.with_networks(schaefer))
    for subjects in people.SUBJECTS, range(4, 7):
        for count in 200, 400:
            runs = people.runs(data, subjects)
            atlas = learn_atlas(runs, count, mesh=people.meshes(data), verbose=0)
            counts = pd.crosstab(_network_map(atlas), yeo).to_numpy()
            dice = 2 * counts / (counts.sum(axis=0) + counts.sum(axis=1)[:, None])
            mean = dice[linear_sum_assignment(-dice)].mean()
            show(f"Dice with Yeo's, k = {count}, people {list(subjects)}", f"{mean:.2f}")


def _network_map(atlas: Any) -> Any:
    return pd.Series(people.labels_of(atlas)).map(atlas.lut_.set_index("index")["network"])


def _adapted(data: Path) -> None:
    atlas = people.schaefer(data, 200)
    edges = np.triu_indices(200, 1)
    rows = []
    for subject in people.SUBJECTS:
        runs = people.runs(data, [subject])
        own = [atlas.adapt(run) for run in runs]
        gains = [
            mine.evaluate(other)["homogeneity"][0] / atlas.evaluate(other)["homogeneity"][0]
            for mine, other in zip(own, runs[::-1], strict=True)
        ]
        agreements = []
        for atlases in [atlas, atlas], own:
            signals = map(Parcellation.transform, atlases, runs)
            agreements.append(np.corrcoef([np.corrcoef(each.T)[edges] for each in signals])[0, 1])
        rows.append([np.mean(gains), *agreements])
    gain, plain, adapted = np.mean(rows, axis=0)
    show("Schaefer 200 adapted to one run: homogeneity on the other", f"{gain:.3f} times")
    show("Agreement of a person's two connectomes", f"{adapted:.2f}, from {plain:.2f}")


def _pain(data: Path) -> None:
    paths = sorted(data.glob("pain/*.nii.gz"))
    subjects = [path.name.split("_")[-1] for path in paths]
    is_inside = np.all([np.nan_to_num(nibabel.load(path).dataobj) for path in paths], axis=0)
    mask = nibabel.Nifti1Image(is_inside.astype(np.uint8), nibabel.load(paths[0]).affine)
    for how in "joined", "mirrored":
        parcels = Parcellation(
            200, mask=mask, compactness=1, min_component_size=100, hemispheres=how
        )
        scores = parcels.validate(paths, groups=subjects).loc["learned"]
        figures = f"{scores['agreement']:.2f}; {scores['homogeneity']:.4f}"
        show(f"Pain maps, {how}: agreement; homogeneity", figures)


def _planted(bench: Bench) -> None:
    folder = study_case.write_study(bench.data, bench.work / "study_4mm", step=2)
    planted = study_case.planted(bench.data, step=2)
    true_labels, true_networks = (np.asarray(image.dataobj) for image in planted)
    for how in "apart", "mirrored":
        runs = find_runs(folder, denoise="simple")
        atlas = learn_atlas(runs, 100, networks=5, hemispheres=how, verbose=0)
        labels = np.asarray(atlas.labels_img_.dataobj)
        network_of_parcel = atlas.lut_["network"].to_numpy()
        in_mask = labels > 0
        has_signal = in_mask & (true_labels > 0)  # the mask's deep nuclei are partly without
        show("The mask's share with a planted signal", f"{has_signal[in_mask].mean():.1%}")
        for where, voxels in {"in the mask": in_mask, "where planted": has_signal}.items():
            found = labels[voxels]
            of_parcels = adjusted_rand_score(true_labels[voxels], found)
            of_networks = adjusted_rand_score(true_networks[voxels], network_of_parcel[found - 1])
            indices = f"{of_parcels:.2f}; {of_networks:.2f}"
            show(f"Planted parcels; networks, {how}, {where}: adjusted Rand", indices)
