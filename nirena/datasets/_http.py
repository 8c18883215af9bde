"""Files and listings over HTTP."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import requests

from ._download import CHUNK, Remote, TransientError, persist


def remote_file(url: str) -> Remote:
    """Asks with GET, and reads no body: download scripts often mishandle HEAD."""
    with persist(lambda: _get(url)) as reply:
        length, headers = reply.headers.get("Content-Length", ""), reply.headers
    if headers.get("Content-Type", "").startswith("text/html") and ".gz" in url.replace(
        ".tgz", ".gz"
    ):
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


def _body(reply: Any, url: str) -> Iterator[bytes]:
    with _translated(url), reply:
        yield from reply.iter_content(CHUNK)


def _get(url: str, headers: dict[str, str] | None = None) -> Any:
    with _translated(url):
        headers = {"Accept-Encoding": "identity", **(headers or {})}
        reply = requests.get(url, headers=headers, stream=True, timeout=(15, 60))
    if (status := reply.status_code) < 400:
        return reply
    reply.close()
    if status >= 500 or status in (408, 429):
        raise TransientError(f"{url} answered with status {status}")
    if status in (401, 403):
        raise PermissionError(
            f"{url} refused access ({status}). Open it in a browser to see its terms."
        )
    raise FileNotFoundError(f"{url} is not on the server ({status}). Pass url= if it has moved.")


@contextmanager
def _translated(url: str) -> Iterator[None]:
    try:
        yield
    except requests.RequestException as error:
        raise TransientError(f"the connection to {url} failed ({type(error).__name__})") from None
