"""A denoising strategy in words, as far as a run's table has let it be carried out."""

from collections.abc import Collection

from .._arguments.sentences import Steps
from .._arguments.settings import Params

UNSTEADY = "Volumes that were flagged as not in the steady state were dropped."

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
_MEASURES = {
    "framewise_displacement": ("fd_threshold", "a framewise displacement above {:g} mm"),
    "std_dvars": ("std_dvars_threshold", "a standardised DVARS above {:g}"),
}


def describe_scrubbing(options: Params, measures: Collection[str]) -> Steps:
    """``measures`` are the columns that had values."""
    limits = [
        words.format(options[option])
        for measure, (option, words) in _MEASURES.items()
        if measure in measures and options[option] < float("inf")
    ]
    if not limits:
        return ()

    sentence = f"Volumes with {' or '.join(limits)} were censored"
    if options["scrub"] > 1:
        sentence += f", as were the stretches of fewer than {options['scrub']} volumes they left"
    return (f"{sentence}.",)


def describe_strategy(
    name: str, options: Params, signals: dict[str, list[str]], present: Collection[str]
) -> Steps:
    """``signals`` has the columns of each kind, and ``present`` are those that had values."""
    confounds = []
    for kind, columns in signals.items():
        with_values = [column for column in columns if column in present]
        if with_values == columns:
            confounds.append(_SIGNALS[kind] + _EXPANSIONS[options[kind]])
        elif with_values:
            confounds.append(", ".join(with_values))

    if "compcor" in options and any("comp_cor" in column for column in present):
        count = options["n_compcor"]
        amount = "all retained" if count == "all" else f"up to {count}"
        confounds.append(f"{amount} {_COMPCOR[options['compcor']]}")

    steps = []
    if confounds:
        steps.append(
            f"These confounds were regressed out, as in nilearn's {name!r} strategy: "
            f"{'; '.join(confounds)}."
        )
    if any("cosine" in column for column in present):
        steps.append(
            "The discrete cosines of the confounds table were regressed out, which acts as a "
            "high-pass filter."
        )
    return tuple(steps)
