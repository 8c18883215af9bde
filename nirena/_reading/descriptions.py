"""Denoising in words, for a Methods paragraph."""

from collections.abc import Sequence

from .._arguments.settings import Params
from .confounds import confound_families
from .runs import Run
from .strategies import with_defaults

_EXPANSIONS = {
    "basic": "",
    "power2": " with their squares",
    "derivatives": " with their derivatives",
    "full": " with their derivatives and the squares of both",
}
_SIGNALS = {
    "motion": "the six head-motion parameters",
    "wm_csf": "the mean signals of white matter and cerebrospinal fluid",
    "global_signal": "the values of the global signal",
}
_COMPCOR = {
    "anat_combined": "anatomical CompCor components of white matter and fluid together",
    "anat_separated": "anatomical CompCor components of white matter and of fluid",
    "temporal": "temporal CompCor components",
    "temporal_anat_combined": "temporal and combined anatomical CompCor components",
    "temporal_anat_separated": "temporal and separate anatomical CompCor components",
}


def describe_denoising(strategy: Params, columns: Sequence[str], steady_only: bool) -> str:
    """What is censored and regressed out of the runs of a folder."""
    sentences = []
    if strategy or steady_only:
        sentences.append("Volumes that fMRIPrep flagged as not in the steady state were dropped.")
    if strategy:
        options = with_defaults(strategy)
        if "scrub" in options:
            sentences.append(_describe_scrubbing(options))
        sentences.append(
            f"These confounds were regressed out, as in nilearn's "
            f"{strategy['denoise_strategy']!r} strategy: {'; '.join(_confounds(options))}."
        )
    if columns:
        sentences.append(f"The confounds {', '.join(columns)} were regressed out.")
    if not strategy and not columns:
        sentences.append("No confounds were regressed out.")
    return " ".join(sentences)


def _describe_scrubbing(options: Params) -> str:
    sentence = (
        f"Volumes with a framewise displacement above {options['fd_threshold']:g} mm or a "
        f"standardised DVARS above {options['std_dvars_threshold']:g} were censored"
    )
    if options["scrub"] > 1:
        sentence += f", as were the stretches of fewer than {options['scrub']} volumes they left"
    return f"{sentence}."


def _confounds(options: Params) -> list[str]:
    confounds = [
        words + _EXPANSIONS[options[signal]]
        for signal, words in _SIGNALS.items()
        if options.get(signal)
    ]
    if "compcor" in options:
        count = options["n_compcor"]
        amount = "all of fMRIPrep's" if count == "all" else f"the first {count}"
        confounds.append(f"{amount} {_COMPCOR[options['compcor']]}")
    return [*confounds, "and fMRIPrep's discrete cosines, which act as a high-pass filter"]


def describe_confounds(runs: list[Run]) -> str:
    """Sentences for a methods paragraph."""
    files = runs[0].files if runs else None
    if files and (files.denoise or files.columns or files.steady_only):
        return describe_denoising(files.denoise, files.columns, files.steady_only)
    sentences = []
    tables = [run.timeline.confounds for run in runs if run.timeline.confounds is not None]
    if tables:
        names = confound_families(tables)
        listed = f" ({', '.join(names)})" if names else ""
        sentences.append(f"Confounds were regressed out{listed}.")
    if any(run.n_kept < run.n_volumes for run in runs):
        sentences.append("Censored volumes were dropped.")
    return " ".join(sentences)
