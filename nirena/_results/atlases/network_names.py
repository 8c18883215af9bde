"""Which network each parcel of a table is in, by a column or by names like Schaefer's."""

import colorsys
import re
import unicodedata
from collections.abc import Mapping

import numpy as np
import pandas as pd

OTHER = "Other"  # for parcels in no network, such as the subcortex beside Schaefer's cortex
_WORD = r"((?:[^\W_]|[\u0300-\u036f])+)"  # an accent may be a character of its own
_IN_A_NAME = re.compile(
    r"(?:left_|right_)?(?:"
    rf"\d+[Nn]etworks_[LR]H_{_WORD}(?:_|$)"  # Schaefer's, Yan's and Kong's
    rf"|(?:[LR]H_|(?=Net\d+_)){_WORD}_\w"  # ours, and XCP-D's
    r"|([A-Z][\w -]*)-\d+_(?:L|R|LR)-"  # Cole and Anticevic's
    r")"
)
_COLUMNS = "network", "network_label", "network_name", "community"
_LEAST_PARCELS = 2  # in a network, on average. With fewer, the names are of regions.
# Yeo's atlas only numbers its networks. These are the names that Schaefer's gives them.
_YEO_7 = {
    "Vis": "#781286",
    "SomMot": "#4682b4",
    "DorsAttn": "#00760e",
    "SalVentAttn": "#c43afa",
    "Limbic": "#dcf8a4",
    "Cont": "#e69422",
    "Default": "#cd3e4e",
}
_YEO_17 = {
    "VisCent": "#781286",
    "VisPeri": "#ff0000",
    "SomMotA": "#4682b4",
    "SomMotB": "#2acca4",
    "DorsAttnA": "#4a9b3c",
    "DorsAttnB": "#00760e",
    "SalVentAttnA": "#c43afa",
    "SalVentAttnB": "#ff98d5",
    "LimbicA": "#dcf8a4",
    "LimbicB": "#7a8732",
    "ContC": "#778cb0",
    "ContA": "#e69422",
    "ContB": "#87324a",
    "TempPar": "#0c30ff",
    "DefaultC": "#000082",
    "DefaultA": "#ffff00",
    "DefaultB": "#cd3e4e",
}
_YEO_NAMES = {
    f"{len(networks)}networks_{number}": name
    for networks in (_YEO_7, _YEO_17)
    for number, name in enumerate(networks, 1)
}
_SIDE = re.compile(r"^(left_|right_|[LR]H_)")
_SAME_COLOR = 40  # of 255: the mean distance of a network's parcels from their median, at most
_SHADING = 0.16  # the range of lightness around an atlas's colour
_HUES = 0.75, 0.58, 0.36, 0.86, 0.16, 0.09, 0.99  # in the order of Yeo's colours
_BACK_TO_FRONT = 0, 2, 1, 3, 6, 5, 4  # learned networks often come in this order of those
_GOLDEN = 0.618034  # steps of this size never come close to an earlier one soon


def networks_of(lut: pd.DataFrame) -> pd.Series | None:
    """The network of each parcel, or None unless most have one."""
    candidates = [lut[column] for column in _COLUMNS if column in lut]
    if not candidates:
        named = lut["name"].astype(str).map(_network_in)
        if _LEAST_PARCELS * named.nunique() <= named.count():
            candidates.append(named.mask(named == "parcel"))
    for networks in candidates:
        networks = networks.mask(networks.isin(["", "n/a"]))
        if networks.notna().mean() >= 0.5:
            return networks.astype(object).fillna(OTHER).astype(str)
    return None


def _network_in(name: str) -> str | None:
    match = _IN_A_NAME.match(name)
    return match and "".join(match.groups(""))


def network_name(region_name: str, label: int) -> str:
    """What a region of a network atlas is called in the names of parcels."""
    name = _SIDE.sub("", region_name)
    if name.lower() in _YEO_NAMES:
        return _YEO_NAMES[name.lower()]

    name = re.sub("^parcel_", "Net", name)
    # Letters, their marks and numbers. To a regular expression, a mark is no part of a word.
    kept = [char if unicodedata.category(char)[0] in "LMN" else " " for char in name]
    words = "".join(kept).split()
    return "".join(word[0].upper() + word[1:] for word in words) or f"Net{label}"


def yeo_rank(region_name: str) -> int:
    """The place of a name like "7Networks_3" in Yeo's order. All others come after those."""
    names = [*_YEO_NAMES, _SIDE.sub("", region_name).lower()]
    return names.index(names[-1])


def colors_of(networks: pd.Series, colors: pd.Series) -> dict[str, str]:
    """Each network's colour, from its regions'. Empty unless the atlas is coloured by network."""
    in_network = networks != OTHER
    if colors[in_network].isna().any():
        return {}

    by_network = {}
    for network, own in colors[in_network].groupby(networks[in_network]):
        levels = np.array([list(bytes.fromhex(color[1:])) for color in own])
        typical = np.median(levels, axis=0)
        if np.abs(levels - typical).mean() > _SAME_COLOR:
            return {}
        by_network[str(network)] = "#" + typical.astype(np.uint8).tobytes().hex()
    are_distinct = len(set(by_network.values())) == len(by_network)
    return by_network if are_distinct else {}


def shades(
    networks: pd.Series, numbers: pd.Series, order: list[str], given: Mapping[str, str] | None
) -> list[str]:
    """A colour for each parcel: that of its network, in a lightness that follows its number.

    Networks have the ``given`` colours, or Yeo's if they have his names, or else hues of ours.
    """
    named = [network for network in order if network != OTHER]
    palettes = [each for each in (given or {}, _YEO_7, _YEO_17) if set(named) <= set(each)]
    palette = palettes[0] if palettes else {}
    hues = dict(zip(named, _HUES[0] + _GOLDEN * np.arange(len(named)), strict=True))
    if len(named) <= len(_HUES):
        hues = {name: _HUES[place] for name, place in zip(named, _BACK_TO_FRONT, strict=False)}

    colors = []
    for network, number in zip(networks, numbers, strict=True):
        if network in palette:
            rgb = _shade(palette[network], number)
        else:
            lightness = 0.38 + 0.26 * (number * _GOLDEN % 1)
            saturation = 0.72 if network in hues else 0
            rgb = colorsys.hls_to_rgb(hues.get(network, 0) % 1, lightness, saturation)
        colors.append("#" + bytes(round(255 * channel) for channel in rgb).hex())
    return colors


def _shade(color: str, number: int) -> tuple[float, float, float]:
    """The first parcel, which stands for its network in a legend, has the colour itself."""
    rgb = [channel / 255 for channel in bytes.fromhex(color[1:])]
    hue, lightness, saturation = colorsys.rgb_to_hls(*rgb)
    shift = ((number - 1) * _GOLDEN + 0.5) % 1 - 0.5
    lightness = min(1, max(0, lightness + _SHADING * shift))
    return colorsys.hls_to_rgb(hue, lightness, saturation)
