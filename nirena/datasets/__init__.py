"""The paper's data sets: fetched, loaded from a user's copy, or simulated."""

from ._hcp import fetch_hcp_contrasts, fetch_hcp_rest, fetch_hcp_task
from ._oasis import fetch_oasis
from ._run_table import RunTable as RunTable
from ._synthetic import make_smooth_volumes
from ._yale import load_yale_faces

__all__ = [
    "fetch_hcp_contrasts",
    "fetch_hcp_rest",
    "fetch_hcp_task",
    "fetch_oasis",
    "load_yale_faces",
    "make_smooth_volumes",
]
