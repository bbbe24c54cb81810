"""Compiled programs on disk. Whatever goes wrong here costs time and nothing else."""

import hashlib
import os
import pickle
import platform
import stat
import sys
import tempfile
import time
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from jax.experimental import serialize_executable

from srgm_jax.core.folders import cache_folder

_PACKAGE = Path(__file__).resolve().parents[1]
_KEEP_SECONDS = 30 * 86400
_DIGEST_BYTES = 32


def digest(*parts: object) -> str:
    """A file name for a program, which changes with the libraries and the processor too."""
    return hashlib.sha256(repr((_machine(), parts)).encode()).hexdigest()


@cache
def source_digest(module: str) -> str:
    """A digest of the code that a program defined in `module` can be made of."""
    folders = sorted({"catalogue", "engine", module.split(".")[1]})
    files = [path for name in folders for path in sorted((_PACKAGE / name).glob("*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def load(name: str, device: Any) -> Any | None:
    """The stored executable, or None if it is absent or damaged."""
    with suppress(Exception):
        path = _folder() / f"{name}.program"
        content = path.read_bytes()
        # Machine code that is damaged can crash the process, so it is never handed to XLA.
        if _seal(name, content[_DIGEST_BYTES:]) != content[:_DIGEST_BYTES]:
            return None
        with suppress(OSError):
            path.touch()
        code, inputs, outputs = pickle.loads(content[_DIGEST_BYTES:])
        return serialize_executable.deserialize_and_load(
            code, inputs, outputs, backend=device.client, execution_devices=[device]
        )
    return None


def store(name: str, executable: Any) -> None:
    """Keep an executable for other processes, if the cache can be written."""
    with suppress(Exception):
        folder = _folder()
        _prune(folder)
        content = pickle.dumps(serialize_executable.serialize(executable))
        with tempfile.NamedTemporaryFile(dir=folder, suffix=".program", delete=False) as file:
            file.write(_seal(name, content) + content)
        os.replace(file.name, folder / f"{name}.program")


def _seal(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _folder() -> Path:
    """The cache folder. It holds pickles, so one that others can write to is not used."""
    folder = cache_folder() / "programs"
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    found = folder.stat()
    if hasattr(os, "getuid") and (
        found.st_uid != os.getuid() or found.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    ):
        raise PermissionError(folder)
    return folder


@cache
def _prune(folder: Path) -> None:
    for path in folder.glob("*.program"):
        with suppress(OSError):
            if path.stat().st_mtime < time.time() - _KEEP_SECONDS:
                path.unlink()


@cache
def _machine() -> tuple[object, ...]:
    features = platform.node()
    with suppress(OSError, StopIteration), open("/proc/cpuinfo") as info:
        features = next(line for line in info if line.startswith(("flags", "Features")))
    libraries = [version(name) for name in ("jax", "jaxlib", "optax", "numpy")]
    return sys.version, platform.machine(), features, libraries, os.environ.get("XLA_FLAGS")
