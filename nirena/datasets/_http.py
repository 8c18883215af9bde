"""Files and listings over HTTP."""

import re
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from email.utils import parsedate_to_datetime
from functools import partial
from http import HTTPStatus
from itertools import chain
from typing import Any

import requests
from urllib3.exceptions import HTTPError

from ._download import CHUNK, Remote, TransientError, with_retries

_TIMEOUTS = (15, 60)  # seconds to connect, and to wait for data
_GZIP_MAGIC = b"\x1f\x8b"
_GZIP_WBITS = 31  # zlib's code for a stream with a gzip header


def remote_file(url: str) -> Remote:
    """The file at this address, with its size and version but none of its bytes yet."""
    # This asks with GET, since download scripts often mishandle HEAD.
    with with_retries(lambda: _get(url)) as reply:
        headers = reply.headers

    is_html = headers.get("Content-Type", "").startswith("text/html")
    if is_html and re.search(r"\.(t?gz|csv)", url):
        raise ConnectionError(
            f"{url} gave a web page in place of data. Open it in a browser to see why."
        )

    length = headers.get("Content-Length", "")
    is_size_known = length.isdigit() and "Content-Encoding" not in headers
    size = int(length) if is_size_known else None
    version = headers.get("ETag") or headers.get("Last-Modified", "")
    return Remote(url, size, version, partial(_open_at, url, version))


def get_json(url: str) -> Any:
    def attempt() -> Any:
        with _as_transient_errors(url), _get(url) as reply:
            return reply.json()

    return with_retries(attempt)


def _open_at(url: str, version: str, offset: int) -> tuple[int, Iterator[bytes]]:
    """Where the reply starts, and its bytes. It starts at 0 if the server cannot resume."""
    headers = {}
    if offset:
        headers["Range"] = f"bytes={offset}-"
        if version:
            headers["If-Range"] = version
    reply = _get(url, headers)

    starts_at_offset = f"bytes {offset}-" in reply.headers.get("Content-Range", "")
    if reply.status_code == HTTPStatus.PARTIAL_CONTENT and not starts_at_offset:
        reply = _get(url)

    start = offset if reply.status_code == HTTPStatus.PARTIAL_CONTENT else 0
    return start, _body(reply, url)


def _body(reply: requests.Response, url: str) -> Iterator[bytes]:
    with _as_transient_errors(url), reply:
        is_gz_file = re.search(r"\.t?gz(\?|$)", url)
        is_labelled_gzip = "gzip" in reply.headers.get("Content-Encoding", "")
        if not (is_gz_file and is_labelled_gzip):
            yield from reply.iter_content(CHUNK)
            return

        # Servers label a .gz file as gzip-encoded. Only a .gz inside that is an encoding.
        first_chunk = reply.raw.read(CHUNK, decode_content=False)
        chunks = chain([first_chunk], reply.raw.stream(CHUNK, decode_content=False))
        if _is_gzipped_twice(first_chunk):
            yield from map(zlib.decompressobj(_GZIP_WBITS).decompress, chunks)
        else:
            yield from chunks


def _is_gzipped_twice(first_chunk: bytes) -> bool:
    try:
        inner_start = zlib.decompressobj(_GZIP_WBITS).decompress(first_chunk, len(_GZIP_MAGIC))
    except zlib.error:  # the middle of a file, when resuming
        return False
    return inner_start == _GZIP_MAGIC


def _get(url: str, headers: dict[str, str] | None = None) -> requests.Response:
    """A successful reply, whose body is not yet read."""
    headers = {"Accept-Encoding": "identity", **(headers or {})}
    with _as_transient_errors(url):
        reply = requests.get(url, headers=headers, stream=True, timeout=_TIMEOUTS)
    status = reply.status_code
    if status < 400:
        return reply

    reply.close()
    if status >= 500 or status in (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS):
        raise TransientError(f"{url} answered with status {status}", _requested_pause(reply))
    if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
        raise PermissionError(
            f"{url} refused access ({status}). Open it in a browser to see its terms."
        )
    raise FileNotFoundError(f"{url} is not on the server ({status}). Pass url= if it has moved.")


def _requested_pause(reply: requests.Response) -> float:
    """The seconds to wait, from Retry-After, which holds seconds or a date."""
    retry_after = reply.headers.get("Retry-After", "0").strip()
    try:
        if retry_after.isdigit():
            return int(retry_after)
        return parsedate_to_datetime(retry_after).timestamp() - time.time()
    except ValueError:
        return 0


@contextmanager
def _as_transient_errors(url: str) -> Iterator[None]:
    try:
        yield
    except (requests.RequestException, HTTPError) as error:
        raise TransientError(f"the connection to {url} failed ({type(error).__name__})") from None
