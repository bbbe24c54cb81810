"""The store: a folder of numbered runs, each of which appears whole or not at all.

docs/store.md states the format.
"""

import json
from os import PathLike
from pathlib import Path
from typing import Any

from srgm_jax.errors import InputError

FORMAT = 1
MANIFEST = "manifest.json"
REPORT = "report.html"
_MARK = "store.json"


class StoreError(InputError):
    """The store is in use or cannot be written. What it holds is unharmed: try again later."""


def find_run(folder: str | PathLike[str], run: str | int | None = None) -> Path:
    """The folder of a published run: the numbered one of a store, or else its newest.

    `folder` may also be the folder of a run. A newer format than this release's is refused.
    """
    folder = Path(folder)
    if run is None and (folder / MANIFEST).is_file():
        read_manifest(folder)
        return folder
    if not (folder / _MARK).is_file():
        raise InputError(f"{folder} is not a store. Give the `store` of a config that has run.")
    _read_versioned(folder / _MARK)
    found = published(folder)
    if not found:
        raise InputError(f"{folder} holds no finished run yet. Start one with `srgm run CONFIG`.")
    wanted = [each for each in found if run is None or each.name == str(run).zfill(6)]
    if not wanted:
        raise InputError(
            f"{folder} has no run {run}. Its runs go from {int(found[0].name)} to "
            f"{int(found[-1].name)}."
        )
    read_manifest(wanted[-1])
    return wanted[-1]


def read_manifest(run: Path) -> dict[str, Any]:
    return _read_versioned(run / MANIFEST)


def published(store: Path) -> list[Path]:
    """The folders of the store's runs, oldest first."""
    numbered = (each for each in store.glob("runs/*") if each.name.isdecimal() and each.is_dir())
    return sorted(numbered, key=lambda each: int(each.name))


def _read_versioned(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
        is_newer = content["format"] > FORMAT
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the store.") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged. Restore it, or use another store.") from None
    if is_newer:
        raise InputError(
            f"{path.parent} has format {content['format']}, and this release of srgm-jax knows "
            f"formats up to {FORMAT}. Upgrade srgm-jax, or use another store."
        )
    return content
