"""The report on a decoder."""

from functools import partial
from html import escape

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from sklearn.base import is_classifier

from ..._arguments.settings import Params
from ..._drawing.figures import BLUE
from ..._drawing.grids import draw_grid
from ..._kernels.compiling import Array
from ..._report.page import Report, methods, note, page, picture, table, warnings_in
from .._base import Decoder
from .pictures import pattern_maps

_CHART = 4.6, 3.2  # inches
_MAP = 5.8, 2.1
_MOST_WITH_COUNTS = 20  # classes
_RED = "#c8452c"
_ON_PATTERNS = (
    "A pattern shows how the images change when the decoder's output rises by one standard "
    "deviation. It is in their own unit, or in z-scores if runs were z-scored. Slices go through "
    "a strong effect. No test has thresholded it."
)
_ON_THE_TEST = (
    "The test's parcels never see the targets, so its score may differ a little from the fit's."
)


def build_report(decoder: Decoder) -> Report:
    record = decoder._record
    if record is None:
        raise ValueError(
            "an earlier release fitted this decoder, and kept no report. Fit it again."
        )

    warnings = list(record["warnings"])
    test = decoder._permutations
    if test and test["fingerprint"] != record["fingerprint"]:
        warnings.append("The permutation test is left out: it had other images or settings.")
        test = None
    try:
        patterns = _patterns(decoder)
    except ValueError as error:
        patterns = ""
        warnings.append(f"No picture: {error}")

    steps = *record["steps"], *([test["step"]] if test else [])
    sections = {
        "Warnings": warnings_in(warnings),
        "Score": table(_scores(decoder, record)) + _test(test, record["score_name"]),
        "Held-out predictions": _predictions(decoder, record["y"]),
        "Patterns": patterns,
        "Methods": methods(" ".join(steps)),
        "Settings": table(record["settings"].items()),
    }
    return page("Decoding report", sections)


def _scores(decoder: Decoder, record: Params) -> list[tuple[str, str]]:
    """Of the held-out samples, each beside chance."""
    is_tested = ~pd.isna(decoder.cv_predictions_)
    y = record["y"][is_tested]
    name = record["score_name"]
    chance = {"the area under the ROC curve": "; chance is 0.5", "R²": "; chance is 0 or less"}
    own = f"Mean over splits of {name}", f"{record['score']:.3g}{chance.get(name, '')}"
    if is_classifier(decoder):
        commonest = pd.Series(y).value_counts(normalize=True).max()
        accuracy = f"{decoder.cv_accuracy_:.1%}; chance is {commonest:.1%}"
        if commonest > 1 / len(decoder.classes_) + 1e-9:
            accuracy += ", by always naming the commonest class"
        return [("Accuracy", accuracy), own]

    error = np.abs(decoder.cv_predictions_[is_tested] - y).mean()
    by_chance = np.abs(y - np.median(y)).mean()
    return [("Mean absolute error", f"{error:.3g}; chance is {by_chance:.3g}, by the median"), own]


def _test(test: Params | None, score_name: str) -> str:
    if test is None:
        return note("For a p-value, call permutation_test with the arguments of fit.")
    null_scores = test["null_scores"]

    def draw(axes: Axes) -> None:
        axes.hist(null_scores[np.isfinite(null_scores)], 30, color="0.65", label="shuffled")
        axes.axvline(test["score"], color=_RED, linewidth=2, label="true")
        axes.set(xlabel=score_name[0].upper() + score_name[1:], ylabel="Shuffles")
        axes.legend(frameon=False, ncols=2, loc="lower left", bbox_to_anchor=(0, 1))
        axes.spines[["top", "right"]].set_visible(False)

    text = (
        f"In the permutation test the score was {test['score']:.3g}, against a mean of "
        f"{null_scores.mean():.3g} in {len(null_scores):,} shuffles: <b>p = {test['p_value']:.2g}"
        f"</b>. {escape(test['shuffled'])}"
    )
    drawn = picture("The null distribution", _CHART, draw, "tight")
    return f"<p>{text}</p>{drawn}{note(_ON_THE_TEST)}"


def _predictions(decoder: Decoder, y: Array) -> str:
    if not is_classifier(decoder):
        draw = partial(_draw_scatter, y, decoder.cv_predictions_)
        return picture("Predicted against true", (4.2, 4), draw, "tight")
    side = 3.4 + 0.18 * min(len(decoder.classes_), _MOST_WITH_COUNTS)
    draw = partial(_draw_confusion, decoder.cv_confusion_matrix_, decoder.classes_)
    return picture("The confusion matrix", (side, side), draw, "tight")


def _draw_scatter(y: Array, predicted: Array, axes: Axes) -> None:
    axes.scatter(y, predicted, 14, BLUE, alpha=0.7, linewidths=0)
    axes.axline((y.mean(), y.mean()), slope=1, color="0.4", linewidth=0.8)
    axes.set(xlabel="True", ylabel="Predicted")
    axes.set_aspect("equal", "datalim")
    axes.spines[["top", "right"]].set_visible(False)


def _draw_confusion(counts: Array, classes: Array, axes: Axes) -> None:
    shares = counts / counts.sum(axis=1, keepdims=True).clip(1)
    axes.imshow(shares, "Blues", vmin=0, vmax=1)
    places = range(len(classes))
    names = list(map(str, classes))
    axes.set_xticks(
        places, names, rotation=45, ha="right", rotation_mode="anchor", parse_math=False
    )
    axes.set_yticks(places, names, parse_math=False)
    axes.set(xlabel="Predicted", ylabel="True")
    if len(classes) <= _MOST_WITH_COUNTS:
        for (true, predicted), count in np.ndenumerate(counts):
            color = "white" if shares[true, predicted] > 0.55 else "black"
            axes.text(predicted, true, str(count), ha="center", va="center", size=9, color=color)


def _patterns(decoder: Decoder) -> str:
    maps = pattern_maps(decoder)
    names = maps.names if is_classifier(decoder) else ["The change as the target rises"]
    pictures = []
    for name, values in zip(names, maps.values, strict=True):
        draw = partial(
            draw_grid, maps.space, [values], [name], 1, options=maps.options, depth=maps.depth
        )
        pictures.append(picture(f"The pattern of {escape(name)}", _MAP, draw))
    return f'<div class="slices">{"".join(pictures)}</div>{note(_ON_PATTERNS)}'
