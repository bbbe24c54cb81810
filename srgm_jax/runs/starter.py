"""The `init` verb."""

from importlib.resources import files
from os import PathLike
from pathlib import Path

from srgm_jax.core.errors import InputError
from srgm_jax.data.write import replacing


def init(folder: str | PathLike[str] = ".") -> list[Path]:
    """Write `nightly.toml` and simulated data, which run as they are. No file is replaced.

    Returns:
        The files, with the config first.
    """
    examples = sorted(
        (files("srgm_jax") / "examples").iterdir(), key=lambda e: e.name != "nightly.toml"
    )
    contents = {Path(folder, each.name): each.read_bytes() for each in examples}
    for path, content in contents.items():
        if path.exists() and not (path.is_file() and path.read_bytes() == content):
            raise InputError(f"{path} exists, and would be lost. Name another folder.")
    for path, content in contents.items():
        with replacing(path) as temporary:
            temporary.write_bytes(content)
    return list(contents)
