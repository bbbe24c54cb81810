"""Arguments that come in several forms."""

from os import PathLike
from pathlib import Path
from typing import Any

from srgm_jax.core.errors import InputError


def as_list(given: Any) -> list[Any]:
    """The items of a list or tuple, or else the one that was given."""
    return list(given) if isinstance(given, list | tuple) else [given]


def token_in(file: str | PathLike[str]) -> str:
    try:
        return Path(file).read_text("utf-8-sig").strip()
    except (OSError, UnicodeDecodeError):
        raise InputError(f"Cannot read a token from {file}. Check that file.") from None
