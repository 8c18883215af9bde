"""HCP's bucket. No reply is ever quoted, since S3 repeats the key in some of them."""

import logging
import os
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cached_property, partial
from typing import Any

from ._download import CHUNK, Remote, TransientError, persist
from ._places import manifest

_ENVIRONMENT = ("HCP_AWS_KEY", "HCP_AWS_SECRET_KEY")
_lock = threading.Lock()
_levels: list[int] = []


class Bucket:
    def __init__(self, keys: tuple[str, str] | None, url: str | None) -> None:
        self._keys, self._url, self._facts = keys, url, manifest("hcp")

    def list(self, prefix: str, folders: bool = False) -> dict[str, tuple[int, str]]:
        """Size and version by name, relative to the prefix; with ``folders``, only those."""
        request = {"Bucket": self._facts["bucket"], "Prefix": prefix}
        request |= {"Delimiter": "/"} if folders else {}

        def attempt() -> dict[str, tuple[int, str]]:
            with self._translated(prefix):
                pages = self._client.get_paginator("list_objects_v2").paginate(**request)
                if folders:
                    return {
                        name: (0, "") for name in pages.search("CommonPrefixes[].Prefix") if name
                    }
                return {o["Key"]: (o["Size"], o["ETag"]) for o in pages.search("Contents") if o}

        return {
            name.removeprefix(prefix).rstrip("/"): entry for name, entry in persist(attempt).items()
        }

    def remote(self, key: str, size: int, version: str) -> Remote:
        return Remote(key, size, version, partial(self._open, key, version))

    def _open(self, key: str, version: str, offset: int) -> tuple[int, Iterator[bytes]]:
        def body() -> Iterator[bytes]:
            request = {"Bucket": self._facts["bucket"], "Key": key, "IfMatch": version}
            with self._translated(key):
                reply = self._client.get_object(
                    **request | ({"Range": f"bytes={offset}-"} if offset else {})
                )
                with closing(reply["Body"]):
                    yield from reply["Body"].iter_chunks(CHUNK)

        return offset, body()

    @cached_property
    def _client(self) -> Any:
        """Never boto3's default chain, which would go on to ask a metadata service for keys."""
        import boto3
        from botocore.config import Config
        from botocore.session import Session

        def session(**options: str) -> boto3.Session:
            """Deaf to AWS_PROFILE, which may name a profile that is gone."""
            core = Session(session_vars={"profile": (None, None, None, None)})
            return boto3.Session(botocore_session=core, **options)

        keys: Any = self._keys or [os.environ.get(name) for name in _ENVIRONMENT]
        if not all(keys) and "hcp" in session().available_profiles:
            found = session(profile_name="hcp").get_credentials()
            keys = (found.access_key, found.secret_key) if found else keys
        if not all(keys):
            keys = [os.environ.get(name) for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY")]
        if isinstance(keys, str) or len(keys) != 2 or not all(keys):
            raise PermissionError(
                f"no HCP keys were found. Get them at {self._facts['keys_url']}, then pass "
                f"keys=(key, secret), set {' and '.join(_ENVIRONMENT)}, or store them as the AWS "
                "profile 'hcp'. Or pass a local copy of HCP as data_dir."
            )
        config = Config(
            retries={"total_max_attempts": 1},
            connect_timeout=15,
            response_checksum_validation="when_required",
        )
        signed = session(aws_access_key_id=keys[0].strip(), aws_secret_access_key=keys[1].strip())
        return signed.client("s3", self._facts["region"], endpoint_url=self._url, config=config)

    @contextmanager
    def _translated(self, key: str) -> Iterator[None]:
        try:
            from botocore.exceptions import BotoCoreError, ClientError
            from urllib3.exceptions import HTTPError
        except ImportError as error:
            raise ImportError("downloading HCP needs boto3: pip install boto3.") from error
        try:
            with _unlogged():
                yield
            return
        except ClientError as error:
            status = error.response["ResponseMetadata"]["HTTPStatusCode"]
            failure = self._explain(error.response["Error"].get("Code"), status, key)
        except (BotoCoreError, HTTPError) as error:
            failure = TransientError(
                f"the connection to S3 failed for {key} ({type(error).__name__})"
            )
        raise failure from None

    def _explain(self, code: str, status: int, key: str) -> Exception:
        site = self._facts["keys_url"]
        if code in ("InvalidAccessKeyId", "SignatureDoesNotMatch"):
            part = "key" if code == "InvalidAccessKeyId" else "secret"
            return PermissionError(
                f"S3 rejected the HCP {part} as wrong. A reset disables the old pair, and your own "
                f"AWS keys do not serve. Copy both again from {site}."
            )
        if code == "RequestTimeTooSkewed":
            return PermissionError("S3 refused because this computer's clock is off. Set the time.")
        if status == 403:
            return PermissionError(
                f"these keys may not read {key}. Accept the Open Access terms at {site}."
            )
        if code == "NoSuchKey":
            return FileNotFoundError(
                f"{key} is missing from the HCP bucket. Leave that subject out."
            )
        if status >= 500 or code == "RequestTimeout":
            return TransientError(f"S3 answered with status {status} for {key}")
        return ConnectionError(
            f"S3 answered with status {status} for {key}. Check url, and call again."
        )


@contextmanager
def _unlogged() -> Iterator[None]:
    """At DEBUG, botocore logs every signed request with its key."""
    logger = logging.getLogger("botocore")
    with _lock:
        _levels.append(logger.level)
        logger.setLevel(max(logging.INFO, logger.getEffectiveLevel()))
    try:
        yield
    finally:
        with _lock:
            logger.setLevel(_levels.pop())
