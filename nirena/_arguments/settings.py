"""An estimator's arguments, or a command's, as frozen settings. Nothing below sees either."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .checks import check_choice, is_masker
from .types import FilePath, Fwhm, Images, MaskSpec, MeshSpec, Model, Seed

Params: TypeAlias = dict[str, Any]  # by the names of Parcellation's arguments


@dataclass(frozen=True)
class MaskOptions:
    """Which features take part, and which of them touch."""

    mask: MaskSpec | None = None
    mesh: MeshSpec | None = None
    atlas: Images | None = None
    neighborhood: int = 6
    min_component_size: int = 1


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
        masker = params["mask"] if is_masker(params.get("mask")) else None
        given: Params = {}
        for field in fields(Cleaning):
            value = getattr(masker, field.name, None)
            unset = value is None or value is bool(field.default)
            given[field.name] = params.get(field.name, field.default) if unset else value
        if (runs := getattr(masker, "runs", None)) is not None:
            given["clean_args"] = {**(given["clean_args"] or {}), "runs": runs}
        scale = given["standardize"]
        check_choice("standardize", scale, [None, False, True, "zscore_sample", "psc"])
        given["standardize"] = "zscore_sample" if scale is True else scale or None
        for name in "smoothing_fwhm", "low_pass", "high_pass", "t_r":
            if not np.any(value := given[name]):
                given[name] = None
            elif not isinstance(value, str) and not 0 <= np.min(value) <= np.max(value) < np.inf:
                raise ValueError(f"{name} must be a positive number or None, not {value!r}.")
        cleaning = Cleaning(**given)
        cleaning._check()
        return cleaning

    @property
    def mixes_features(self) -> bool:
        return self.smoothing_fwhm is not None or self.target_affine is not None

    def _check(self) -> None:
        if self.high_pass and self.t_r and self.high_pass >= 0.5 / self.t_r:
            raise ValueError(
                f"high_pass={self.high_pass} removes every frequency that t_r={self.t_r} can show. "
                "Give high_pass in hertz (1/128 for a cut-off of 128 s), and t_r in seconds."
            )
        if self.target_affine is not None:
            matrix = np.asarray(self.target_affine, float)
            if matrix.shape not in ((3, 3), (4, 4)) or not abs(np.linalg.det(matrix[:3, :3])) > 0:
                raise ValueError("target_affine must be an invertible 3 x 3 or 4 x 4 matrix.")
        elif self.target_shape is not None:
            raise ValueError("target_shape needs a target_affine. Pass both.")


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

    domain: MaskOptions
    method: ClusteringOptions
    cleaning: Cleaning
    resources: Resources
    metric: str = "correlation"
    scaling: bool = False
    min_coverage: float | None = None

    def __post_init__(self) -> None:
        least = self.min_coverage
        if least is not None and not (isinstance(least, Real) and 0 <= float(least) <= 1):
            raise ValueError(f"min_coverage must be a share from 0 to 1 or None, not {least!r}.")

    @staticmethod
    def of(params: Mapping[str, Any]) -> "Settings":
        def given(kind: type) -> Params:
            return {each.name: params[each.name] for each in fields(kind) if each.name in params}

        parts: Params = {
            "domain": MaskOptions(**given(MaskOptions)),
            "method": ClusteringOptions(**given(ClusteringOptions)),
            "cleaning": Cleaning.of(params),
            "resources": Resources(**given(Resources)),
        }
        return Settings(**given(Settings) | parts)

    def saved(self) -> Params:
        """Those that are stored beside a label image."""
        return {
            "method": " ".join(str(self.method.method).split()),
            "n_parcels": self.method.n_parcels,
            "metric": self.metric,
            "neighborhood": self.domain.neighborhood,
            "max_size": self.method.max_size,
            "compactness": self.method.compactness,
            "min_component_size": self.domain.min_component_size,
            "scaling": self.scaling,
            "min_coverage": self.min_coverage,
            **asdict(self.cleaning),
        }
