"""HCP's bucket. No reply is ever quoted, since S3 repeats the key in some of them."""

import logging
import os
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cached_property
from typing import Any, NamedTuple

from ._download import CHUNK, Remote, TransientError, with_retries
from ._places import manifest

_HCP_VARIABLES = ("HCP_AWS_KEY", "HCP_AWS_SECRET_KEY")
_AWS_VARIABLES = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY")

_log_lock = threading.Lock()
_saved_log_levels: list[int] = []


class Entry(NamedTuple):
    """A file in a listing."""

    size: int
    version: str


class Bucket:
    """Lists and opens HCP's files. It needs boto3 and keys only once it is asked for something."""

    def __init__(self, keys: tuple[str, str] | None, url: str | None) -> None:
        self._keys = keys
        self._url = url
        self._manifest = manifest("hcp")

    def list_files(self, prefix: str) -> dict[str, Entry]:
        """The files at any depth below the prefix, by their names relative to it."""
        return {
            _relative(file["Key"], prefix): Entry(file["Size"], file["ETag"])
            for file in self._search(prefix, "Contents")
        }

    def list_folders(self, prefix: str) -> set[str]:
        """The names of the folders just below the prefix."""
        folders = self._search(prefix, "CommonPrefixes[].Prefix", Delimiter="/")
        return {_relative(folder, prefix) for folder in folders}

    def remote(self, key: str, entry: Entry) -> Remote:
        def open_at(offset: int) -> tuple[int, Iterator[bytes]]:
            return offset, self._body(key, entry.version, offset)

        return Remote(key, entry.size, entry.version, open_at)

    def _search(self, prefix: str, field: str, **options: str) -> list[Any]:
        """The values of one field, from all pages of a listing."""

        def attempt() -> list[Any]:
            with self._explained_errors(prefix):
                paginator = self._client.get_paginator("list_objects_v2")
                pages = paginator.paginate(
                    Bucket=self._manifest["bucket"], Prefix=prefix, **options
                )
                return [value for value in pages.search(field) if value]

        return with_retries(attempt)

    def _body(self, key: str, version: str, offset: int) -> Iterator[bytes]:
        request = {"Bucket": self._manifest["bucket"], "Key": key, "IfMatch": version}
        if offset:
            request["Range"] = f"bytes={offset}-"
        with self._explained_errors(key):
            reply = self._client.get_object(**request)
            with closing(reply["Body"]):
                yield from reply["Body"].iter_chunks(CHUNK)

    @cached_property
    def _client(self) -> Any:
        from botocore.config import Config

        access_key, secret = self._credentials()
        session = _session(aws_access_key_id=access_key, aws_secret_access_key=secret)
        config = Config(
            retries={"total_max_attempts": 1},
            connect_timeout=15,
            response_checksum_validation="when_required",
        )
        return session.client("s3", self._manifest["region"], endpoint_url=self._url, config=config)

    def _credentials(self) -> tuple[str, str]:
        """The access key and its secret.

        They never come from boto3's default chain, which would go on to ask a metadata service.
        """
        keys: Any = self._keys or [os.environ.get(name) for name in _HCP_VARIABLES]
        if not all(keys) and "hcp" in _session().available_profiles:
            profile = _session(profile_name="hcp").get_credentials()
            if profile:
                keys = (profile.access_key, profile.secret_key)
        if not all(keys):
            keys = [os.environ.get(name) for name in _AWS_VARIABLES]

        if isinstance(keys, str) or len(keys) != 2 or not all(keys):
            raise PermissionError(
                f"no HCP keys were found. Get them at {self._manifest['keys_url']}, then pass "
                f"keys=(key, secret), set {' and '.join(_HCP_VARIABLES)}, or store them as the AWS "
                "profile 'hcp'. Or pass a local copy of HCP as data_dir."
            )
        return keys[0].strip(), keys[1].strip()

    @contextmanager
    def _explained_errors(self, key: str) -> Iterator[None]:
        """Replaces boto's errors with ours, which keep no trace of the reply."""
        try:
            from botocore.exceptions import BotoCoreError, ClientError
            from urllib3.exceptions import HTTPError
        except ImportError as error:
            raise ImportError("downloading HCP needs boto3: pip install boto3.") from error

        try:
            with _without_debug_log():
                yield
            return
        except ClientError as error:
            status = error.response["ResponseMetadata"]["HTTPStatusCode"]
            failure = self._error_for(error.response["Error"].get("Code"), status, key)
        except (BotoCoreError, HTTPError) as error:
            failure = TransientError(
                f"the connection to S3 failed for {key} ({type(error).__name__})"
            )
        raise failure from None

    def _error_for(self, code: str, status: int, key: str) -> Exception:
        site = self._manifest["keys_url"]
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


def _relative(key: str, prefix: str) -> str:
    return key.removeprefix(prefix).rstrip("/")


def _session(**options: str) -> Any:
    """A boto3 session that ignores AWS_PROFILE, which may name a profile that is gone."""
    import boto3
    from botocore.session import Session

    # The four are a config key, an environment variable, a default and a converter.
    core = Session(session_vars={"profile": (None, None, None, None)})
    return boto3.Session(botocore_session=core, **options)


@contextmanager
def _without_debug_log() -> Iterator[None]:
    """At DEBUG, botocore logs every signed request with its key."""
    logger = logging.getLogger("botocore")
    with _log_lock:
        _saved_log_levels.append(logger.level)
        logger.setLevel(max(logging.INFO, logger.getEffectiveLevel()))
    try:
        yield
    finally:
        with _log_lock:
            logger.setLevel(_saved_log_levels.pop())
