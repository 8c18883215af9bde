"""Files and listings over HTTP."""

import re
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from email.utils import parsedate_to_datetime
from itertools import chain
from typing import Any

import requests
from urllib3.exceptions import HTTPError

from ._download import CHUNK, Remote, TransientError, persist


def remote_file(url: str) -> Remote:
    """Asks with GET, and reads no body: download scripts often mishandle HEAD."""
    with persist(lambda: _get(url)) as reply:
        length, headers = reply.headers.get("Content-Length", ""), reply.headers
    if headers.get("Content-Type", "").startswith("text/html") and re.search(r"\.(t?gz|csv)", url):
        raise ConnectionError(
            f"{url} gave a web page in place of data. Open it in a browser to see why."
        )
    version = headers.get("ETag") or headers.get("Last-Modified", "")

    def open_at(offset: int) -> tuple[int, Iterator[bytes]]:
        resume = {"Range": f"bytes={offset}-"} | ({"If-Range": version} if version else {})
        reply = _get(url, resume if offset else {})
        if reply.status_code == 206 and f"bytes {offset}-" not in reply.headers.get(
            "Content-Range", ""
        ):
            reply = _get(url)
        return offset if reply.status_code == 206 else 0, _body(reply, url)

    sized = length.isdigit() and "Content-Encoding" not in headers
    return Remote(url, int(length) if sized else None, version, open_at)


def get_json(url: str) -> Any:
    def attempt() -> Any:
        with _translated(url), _get(url) as reply:
            return reply.json()

    return persist(attempt)


def _body(reply: requests.Response, url: str) -> Iterator[bytes]:
    with _translated(url), reply:
        # Servers label a .gz file as gzip-encoded. Only a .gz inside that is an encoding.
        packed = re.search(r"\.t?gz(\?|$)", url) and "gzip" in reply.headers.get(
            "Content-Encoding", ""
        )
        if not packed:
            yield from reply.iter_content(CHUNK)
            return
        first = reply.raw.read(CHUNK, decode_content=False)
        chunks = chain([first], reply.raw.stream(CHUNK, decode_content=False))
        try:
            twice = zlib.decompressobj(31).decompress(first, 2) == b"\x1f\x8b"
        except zlib.error:  # the middle of a file, when resuming
            twice = False
        yield from map(zlib.decompressobj(31).decompress, chunks) if twice else chunks


def _get(url: str, headers: dict[str, str] | None = None) -> requests.Response:
    with _translated(url):
        headers = {"Accept-Encoding": "identity", **(headers or {})}
        reply = requests.get(url, headers=headers, stream=True, timeout=(15, 60))
    if (status := reply.status_code) < 400:
        return reply
    reply.close()
    if status >= 500 or status in (408, 429):
        raise TransientError(f"{url} answered with status {status}", _pause(reply))
    if status in (401, 403):
        raise PermissionError(
            f"{url} refused access ({status}). Open it in a browser to see its terms."
        )
    raise FileNotFoundError(f"{url} is not on the server ({status}). Pass url= if it has moved.")


def _pause(reply: requests.Response) -> float:
    """Retry-After holds seconds or a date."""
    asked = reply.headers.get("Retry-After", "0").strip()
    try:
        return (
            int(asked)
            if asked.isdigit()
            else parsedate_to_datetime(asked).timestamp() - time.time()
        )
    except ValueError:
        return 0


@contextmanager
def _translated(url: str) -> Iterator[None]:
    try:
        yield
    except (requests.RequestException, HTTPError) as error:
        raise TransientError(f"the connection to {url} failed ({type(error).__name__})") from None
