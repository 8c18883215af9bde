"""An estimator's arguments, or a command's, as frozen settings. Nothing below sees either."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .checks import check_choice, is_masker
from .types import FilePath, Fwhm, Images, MaskSpec, MeshSpec, Model, Seed

Params: TypeAlias = dict[str, Any]  # by the names of Parcellation's arguments
_MAX_FWHM = 1000  # millimetres. The work of smoothing grows with the width.


@dataclass(frozen=True)
class MaskOptions:
    """Which features take part, and which of them touch."""

    mask: MaskSpec | None = None
    mesh: MeshSpec | None = None
    atlas: Images | None = None
    neighborhood: int = 6
    min_component_size: int = 1
    hemispheres: str = "joined"
    grey_matter: bool = False  # for mask="gm", which leaves ``mask`` as None

    @staticmethod
    def of(params: Mapping[str, Any]) -> "MaskOptions":
        options = MaskOptions(**arguments_for(MaskOptions, params))
        check_choice("hemispheres", options.hemispheres, ["joined", "apart", "mirrored"])
        if isinstance(options.mask, str) and options.mask == "gm":
            return replace(options, mask=None, grey_matter=True)
        return options


@dataclass(frozen=True)
class ClusteringOptions:
    """How features are grouped. ``Clustering`` checks it, once the graph is known."""

    method: Model = "refined"
    n_parcels: float | None = None
    max_size: int | None = None
    compactness: float = 0
    n_iter: int | None = None
    random_state: Seed = 0


@dataclass(frozen=True)
class Cleaning:
    """What happens to images before they are used, in the terms of nilearn's maskers."""

    smoothing_fwhm: Fwhm = None
    standardize: str | None = None
    standardize_confounds: bool = True
    detrend: bool = False
    high_variance_confounds: bool = False
    low_pass: float | None = None
    high_pass: float | None = None
    t_r: float | None = None
    target_affine: ArrayLike | None = None
    target_shape: tuple[int, ...] | None = None
    clean_args: Params | None = None

    @staticmethod
    def of(params: Mapping[str, Any]) -> "Cleaning":
        """Checked, with None for whatever is off. What a masker has changed takes precedence."""
        arguments = _cleaning_arguments(params)
        arguments["standardize"] = _standardize_method(arguments["standardize"])
        for name in "smoothing_fwhm", "low_pass", "high_pass", "t_r":
            arguments[name] = _positive_or_none(name, arguments[name])

        cleaning = Cleaning(**arguments)
        cleaning._check()
        return cleaning

    @property
    def mixes_features(self) -> bool:
        """Whether smoothing or resampling makes a feature depend on its neighbours."""
        return self.smoothing_fwhm is not None or self.target_affine is not None

    def _check(self) -> None:
        fwhm = self.smoothing_fwhm
        if not isinstance(fwhm, str) and (np.array(fwhm, float) >= _MAX_FWHM).any():
            raise ValueError(
                f"smoothing_fwhm={fwhm} (--smoothing-fwhm) is far wider than a brain. Give the "
                "width in millimetres, such as 6."
            )

        if self.high_pass and self.t_r and self.high_pass >= 0.5 / self.t_r:
            raise ValueError(
                f"high_pass={self.high_pass} removes every frequency that t_r={self.t_r} can show. "
                "Give high_pass in hertz (1/128 for a cut-off of 128 s), and t_r in seconds."
            )

        if self.target_affine is not None:
            matrix = np.asarray(self.target_affine, float)
            is_affine = matrix.shape in ((3, 3), (4, 4)) and np.isfinite(matrix).all()
            if not is_affine or not abs(np.linalg.det(matrix[:3, :3])) > 0:
                raise ValueError(
                    "target_affine must be an invertible 3 x 3 or 4 x 4 matrix. For "
                    "--target-affine, give a voxel size in millimetres, such as 2."
                )
        elif self.target_shape is not None:
            raise ValueError("target_shape needs a target_affine. Pass both.")


def _cleaning_arguments(params: Mapping[str, Any]) -> Params:
    """A value for each field of ``Cleaning``: a masker's if it set one, or else the estimator's."""
    masker = params["mask"] if is_masker(params.get("mask")) else None

    arguments: Params = {}
    for field in fields(Cleaning):
        masker_value = getattr(masker, field.name, None)
        # nilearn writes False for some options that are None here when they are off.
        is_default = masker_value is None or masker_value is bool(field.default)
        if is_default:
            arguments[field.name] = params.get(field.name, field.default)
        else:
            arguments[field.name] = masker_value

    runs = getattr(masker, "runs", None)
    if runs is not None:
        clean_args = arguments["clean_args"] or {}
        arguments["clean_args"] = {**clean_args, "runs": runs}
    return arguments


def _standardize_method(standardize: str | bool | None) -> str | None:
    check_choice("standardize", standardize, [None, False, True, "zscore_sample", "psc"])
    if standardize is True:
        return "zscore_sample"
    return standardize or None


def _positive_or_none(name: str, value: Any) -> Any:
    """The checked number or numbers, or None if all are 0. Text such as "fast" passes as it is."""
    if not np.any(value):
        return None
    if not isinstance(value, str) and not 0 <= np.min(value) <= np.max(value) < np.inf:
        raise ValueError(f"{name} must be a positive number or None, not {value!r}.")
    return value


@dataclass(frozen=True)
class Resources:
    """What the work may use, and how it behaves while it runs."""

    max_memory: int | str = "2GB"
    cache_dir: FilePath | None = None
    on_error: str = "raise"
    n_jobs: int | None = None
    verbose: int = 0


@dataclass(frozen=True)
class Settings:
    """All that was asked for. What an estimator has no argument for keeps its default."""

    masking: MaskOptions
    clustering: ClusteringOptions
    cleaning: Cleaning
    resources: Resources
    metric: str = "correlation"
    scaling: bool = False
    min_coverage: float | None = None

    def __post_init__(self) -> None:
        share = self.min_coverage
        if share is not None and not (isinstance(share, Real) and 0 <= float(share) <= 1):
            raise ValueError(f"min_coverage must be a share from 0 to 1 or None, not {share!r}.")

    @staticmethod
    def of(params: Mapping[str, Any]) -> "Settings":
        groups: Params = {
            "masking": MaskOptions.of(params),
            "clustering": ClusteringOptions(**arguments_for(ClusteringOptions, params)),
            "cleaning": Cleaning.of(params),
            "resources": Resources(**arguments_for(Resources, params)),
        }
        arguments = arguments_for(Settings, params) | groups
        return Settings(**arguments)

    def for_worker(self, n_threads: int) -> "Settings":
        """For a whole step that runs as one task: on its share of the threads, and silent."""
        return replace(self, resources=replace(self.resources, n_jobs=n_threads, verbose=0))

    def saved(self) -> Params:
        """The settings that are stored beside a label image."""
        method_on_one_line = " ".join(str(self.clustering.method).split())
        hemispheres = self.masking.hemispheres
        return {
            "method": method_on_one_line,
            "n_parcels": self.clustering.n_parcels,
            "metric": self.metric,
            "neighborhood": self.masking.neighborhood,
            "max_size": self.clustering.max_size,
            "compactness": self.clustering.compactness,
            "min_component_size": self.masking.min_component_size,
            **({} if hemispheres == "joined" else {"hemispheres": hemispheres}),
            "scaling": self.scaling,
            "min_coverage": self.min_coverage,
            **asdict(self.cleaning),
        }


def arguments_for(record: type, params: Mapping[str, Any]) -> Params:
    """Those of ``params`` that are fields of the dataclass ``record``."""
    return {field.name: params[field.name] for field in fields(record) if field.name in params}
