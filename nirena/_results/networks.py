"""Which network each parcel of a table is in, by a column or by names like Schaefer's."""

import colorsys
import re

import numpy as np
import pandas as pd

OTHER = "Other"  # for parcels in no network, such as the subcortex beside Schaefer's cortex
_IN_A_NAME = r"^(?:left_|right_)?(?:\d+Networks_(?=[LR]H_))?(?:[LR]H_|(?=Net\d+_))([A-Za-z0-9]+)_\w"
_COLUMNS = "network", "network_label"  # ours, and XCP-D's
_LEAST_PARCELS = 2  # in a network, on average. With fewer, the names are of regions.
# Yeo's atlas only numbers its seven networks. These are the names that Schaefer's gives them.
_YEO = "Vis", "SomMot", "DorsAttn", "SalVentAttn", "Limbic", "Cont", "Default"
_HUES = 0.75, 0.58, 0.36, 0.86, 0.16, 0.09, 0.99  # in the order of Yeo's colours
_BACK_TO_FRONT = 0, 2, 1, 3, 6, 5, 4  # learned networks often come in this order of those
_GOLDEN = 0.618034  # steps of this size never come close to an earlier one soon


def networks_of(lut: pd.DataFrame) -> pd.Series | None:
    """The network of each parcel, or None unless most have one."""
    candidates = [lut[column] for column in _COLUMNS if column in lut]
    if not candidates:
        named = lut["name"].astype(str).str.extract(_IN_A_NAME, expand=False)
        if _LEAST_PARCELS * named.nunique() <= named.count():
            candidates.append(named.mask(named == "parcel"))
    for networks in candidates:
        networks = networks.mask(networks.isin(["", "n/a"]))
        if networks.notna().mean() >= 0.5:
            return networks.astype(object).fillna(OTHER).astype(str)
    return None


def network_name(region_name: str, label: int) -> str:
    """What a region of a network atlas is called in the names of parcels."""
    name = re.sub(r"^(left_|right_|[LR]H_)", "", region_name)
    yeo = re.fullmatch("7Networks_([1-7])", name)
    if yeo:
        return _YEO[int(yeo[1]) - 1]
    words = re.findall(r"[^\W_]+", re.sub(r"^(parcel|17Networks)_", "Net", name))
    return "".join(word[0].upper() + word[1:] for word in words) or f"Net{label}"


def shades(networks: pd.Series, numbers: pd.Series, order: list[str]) -> list[str]:
    """A colour for each parcel: the hue of its network, in a lightness that follows its number."""
    named = [network for network in order if network != OTHER]
    hues = dict(zip(named, _HUES[0] + _GOLDEN * np.arange(len(named)), strict=True))
    if set(named) <= set(_YEO):
        hues = dict(zip(_YEO, _HUES, strict=True))
    elif len(named) <= len(_HUES):
        hues = {name: _HUES[place] for name, place in zip(named, _BACK_TO_FRONT, strict=False)}

    colors = []
    for network, number in zip(networks, numbers, strict=True):
        lightness = 0.38 + 0.26 * (number * _GOLDEN % 1)
        saturation = 0.72 if network in hues else 0
        rgb = colorsys.hls_to_rgb(hues.get(network, 0) % 1, lightness, saturation)
        colors.append("#" + bytes(round(255 * channel) for channel in rgb).hex())
    return colors
