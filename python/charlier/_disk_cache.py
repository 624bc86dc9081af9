"""Keeps derivations on disk. An entry that is missing, damaged or cannot be written is simply derived again."""

import contextlib
import hashlib
import json
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import platformdirs

import charlier_codegen


def folder() -> Path:
    return Path(os.environ.get("CHARLIER_CACHE") or platformdirs.user_cache_dir("charlier"))


def cached(request: object, derive: Callable[[], Any]) -> Any:
    """What `derive()` gives, as JSON values. `request` is everything that the result depends on."""
    key = _digest(json.dumps([_generator_version(), request]).encode())
    path = folder() / f"{key}.json"
    with contextlib.suppress(OSError):
        checksum, _, body = path.read_bytes().partition(b"\n")
        if checksum.decode("latin-1") == _digest(key.encode() + body):
            return json.loads(body)
    result = derive()
    body = json.dumps(result, separators=(",", ":")).encode()
    with contextlib.suppress(OSError):
        _write_atomically(path, _digest(key.encode() + body).encode() + b"\n" + body)
    return result


def _write_atomically(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    handle, temporary = tempfile.mkstemp(dir=path.parent, suffix=".part")
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(content)
        os.replace(temporary, path)
    except BaseException:
        os.unlink(temporary)
        raise


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@cache
def _generator_version() -> str:
    """A digest of the code generator's source, so that a changed derivation never meets an old result."""
    sources = sorted(Path(charlier_codegen.__file__).parent.rglob("*.py"))
    return _digest(b"".join(source.read_bytes() for source in sources))
