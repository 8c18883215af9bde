"""Keep compiled kernels on disk. No state of the cache can fail a call or run the wrong code.

numba's own cache has an index for each function, which jobs overwrite for each other. Here a file's
name says all that its code depends on, and its content is checked against that.
"""

import hashlib
import os
import pickle
import sys
import tempfile
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import serialize
from numba.core.base import BaseContext
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

_PACKAGE = Path(__file__).parents[1]
_SOURCES = (  # of all kernels, since one may hold code from any other file
    "_kernels/*.py",
    "_core/**/*.py",
    "_cleaning/high_variance.py",
    "_pooling/in_place.py",
    "decoding/_learning/s*.py",
)
_LAST_TRIED_NUMBA = (0, 68)  # later ones load kernels in their own, slower way
_SEAL_BYTES = 32


class KernelCache(NullCache):
    """Of one function, with a file for each signature and kind of processor."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"

    @property
    def cache_path(self) -> Path | None:
        return writable_folder()

    def load_overload(self, signature: Any, context: BaseContext) -> CompileResult | None:
        """None if it must be compiled."""
        name = self._file_name(signature, context)
        for folder in _folders():
            with suppress(Exception):
                content = (folder / name).read_bytes()
                seal, payload = content[:_SEAL_BYTES], content[_SEAL_BYTES:]
                if seal == _seal(name, payload):
                    _prepare(context)
                    return CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, result: CompileResult) -> None:
        folder = writable_folder()
        if folder is None or result.library.has_dynamic_globals:
            return
        _clear_old_kernels(folder)
        name = self._file_name(signature, result.target_context)
        temporary = folder / f"{name}.{uuid.uuid4().hex[:8]}.part"
        try:
            payload = serialize.dumps(result._reduce())
            temporary.write_bytes(_seal(name, payload) + payload)
            temporary.replace(folder / name)
        except Exception as error:
            _failures.append(error)
            with suppress(OSError):
                temporary.unlink()

    def _file_name(self, signature: Any, context: BaseContext) -> str:
        processor = context.codegen().magic_tuple()
        options = numba.config.BOUNDSCHECK, int(numba.config.OPT)
        key = repr((self._name, list(map(str, signature)), processor, options))
        return f"{_edition()}-{self._name.rpartition('.')[2]}-{_digest(key.encode())}.kernel"


_failures: list[Exception] = []


def why_unsaved() -> str | None:
    """A sentence, if a kernel of this process could not be kept, as on a full disk."""
    if not _failures:
        return None
    return (
        f"cannot keep the kernels in {writable_folder()}: {_failures[0]}. Make room, or set "
        "NUMBA_CACHE_DIR to another folder."
    )


@cache
def writable_folder() -> Path | None:
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


@cache
def _folders() -> list[Path]:
    """All are read. Outside the package, each installation has its own, which it may clear."""
    own = Path("nirena", _digest(os.fsencode(_PACKAGE) + sys.implementation.cache_tag.encode()))
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, own).absolute()]
    in_home = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    users = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or in_home
    in_package = _PACKAGE / "__pycache__" / f"kernels-{sys.implementation.cache_tag}"
    return [path for path in (in_package, os.path.expanduser(users) / own) if path.is_absolute()]


@cache
def _clear_old_kernels(folder: Path) -> None:
    """Those of other editions, and those that earlier releases left beside the source."""
    with suppress(OSError):
        outdated = [path for path in folder.iterdir() if not path.name.startswith(_edition())]
        for path in *outdated, *_PACKAGE.glob("**/__pycache__/*.nb[ci]"):
            path.unlink(missing_ok=True)


@cache
def _edition() -> str:
    paths = sorted(path for pattern in _SOURCES for path in _PACKAGE.glob(pattern))
    versions = f"{numba.__version__} {llvmlite.__version__}".encode()
    return _digest(b"".join([versions, *map(Path.read_bytes, paths)]))


def _prepare(context: BaseContext) -> None:
    """numba would import all that it could compile, and scipy with it.

    Compiled code needs only the runtime, which takes 28% off ``nirena parcellate``.
    """
    if numba.version_info.short <= _LAST_TRIED_NUMBA:
        rtsys.initialize(context)
    else:
        context.refresh()


def _seal(name: str, payload: bytes) -> bytes:
    return hashlib.sha256(name.encode() + payload).digest()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
