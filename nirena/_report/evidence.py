"""How learned parcels fare on other people, beside other atlases, as HTML."""

from html import escape

import pandas as pd

from .._scoring.validation import LEARNED, ROUND
from .page import note, row

_TIE = 0.005  # a smaller ratio of homogeneities is called a tie
_SIMILAR_COUNTS = 0.15


def evidence(table: pd.DataFrame) -> str:
    rows = [row(["", "Parcels", "Homogeneity", "DCBC", "Agreement of halves"], "th")]
    for name, scores in table.iterrows():
        figures = scores[["homogeneity", "dcbc", "agreement"]]
        cells = ["" if pd.isna(figure) else f"{figure:.3f}" for figure in figures]
        rows.append(row([str(name), f"{scores['n_parcels']:.0f}", *cells]))
    verdicts = " ".join(_verdict(table, name) for name in table.index.drop(LEARNED))
    if table["split_by"].iloc[0] in ("runs", "volumes"):
        verdicts += " If a person is in both halves, this flatters the learned parcels."
    method = (
        f"Parcels were learned on each half of the {table['split_by'].iloc[0]} and scored on the "
        f"other, on the {table['n_features'].iloc[0]:,} voxels or vertices that all atlases "
        "share. Homogeneity "
        "is the mean correlation within a parcel. DCBC is how much more signals correlate within "
        "parcels than across borders, at equal distances. Agreement is the adjusted Rand index. "
        "Round parcels ignore the data, and are the control. They often agree better."
    )
    lines = "".join(f"<tr>{cells}</tr>" for cells in rows)
    scores_table = f'<div class="wide"><table class="scores">{lines}</table></div>'
    return f"<p>{escape(verdicts)}</p>{scores_table}{note(method)}"


def _verdict(table: pd.DataFrame, name: str) -> str:
    ours = table.loc[LEARNED]
    theirs = table.loc[name]
    other = "round parcels" if name == ROUND else name
    if not min(ours["homogeneity"], theirs["homogeneity"]) > 0:
        return f"Signals correlate too little to compare the learned parcels with {other}."
    lead = ours["homogeneity"] / theirs["homogeneity"] - 1
    amount = f"{abs(lead):.1%} {'more' if lead > 0 else 'less'} homogeneous than"
    if abs(lead) < _TIE:
        amount = "as homogeneous as"
    caveat = ""
    if abs(ours["n_parcels"] / theirs["n_parcels"] - 1) > _SIMILAR_COUNTS:
        caveat = ", but the counts differ, which favours the finer one: go by DCBC"
    return f"The learned parcels are {amount} {other}{caveat}."
