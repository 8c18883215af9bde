"""The name and the table of an atlas that nilearn has fetched."""

import re
from typing import Any

import pandas as pd

from ..._spaces.fetched import fetched_images
from ..._spaces.opening import is_path

_BACKGROUND = re.compile(r"background|unknown|none|unlabell?ed|medial.?wall|^\W*0?$", re.IGNORECASE)


def fetched_file(fetched: Any) -> str | None:
    """The file that it came from, if that is known."""
    image = fetched.get("filename") or fetched_images(fetched)[0]
    path = image if is_path(image) else getattr(image, "get_filename", lambda: None)()
    return str(path) if path else None


def fetched_table(fetched: Any, labels: set[int]) -> pd.DataFrame | None:
    """From its ``lut``, or else its ``labels``. ``labels`` are those of its image."""
    if fetched.get("lut") is not None:
        table = pd.DataFrame(fetched.lut)
    elif fetched.get("labels") is not None:
        table = _table_of_labels(fetched, labels)
    else:
        return None

    table = table.set_index(pd.to_numeric(table["index"]).astype(int).to_numpy())
    return table.assign(name=table["name"].map(_text, na_action="ignore"))


def _table_of_labels(fetched: Any, labels: set[int]) -> pd.DataFrame:
    if getattr(getattr(fetched.labels, "dtype", None), "names", None):  # records, in old versions
        return pd.DataFrame(fetched.labels)

    table = pd.DataFrame({"name": list(fetched.labels)})
    starts_with_background = len(table) > max(labels) and _BACKGROUND.search(_text(table.name[0]))
    counted = table.index + (0 if starts_with_background else 1)
    return table.assign(index=list(fetched.get("indices", counted)))


def _text(name: Any) -> str:
    """Older versions of nilearn give bytes."""
    return name.decode(errors="replace") if isinstance(name, bytes) else str(name)
