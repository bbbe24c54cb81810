"""Projects that have lost faults which they had, as when an export is cut short."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from srgm_jax.core.errors import InputError
from srgm_jax.core.settings import load
from srgm_jax.data.options import ReadOptions
from srgm_jax.runs.run_config import RunConfig
from srgm_jax.runs.thresholds import matching

# A few faults go every night, as reports turn out to be duplicates.
SHARE, LEAST = 0.05, 10


def lost(changes: pd.DataFrame, config: RunConfig, before: Mapping[str, Any]) -> np.ndarray:
    """(rows,) whether each project has lost faults, though it is read as it was.

    Args:
        changes: with `project`, `input`, `input_before`, `faults`, `faults_before` and `unread`.
        before: the config in the manifest of the run before.
    """
    fall = changes["faults_before"] - changes["faults"].fillna(0)
    found = (
        (fall >= LEAST) & (fall > SHARE * changes["faults_before"]) & ~changes["unread"]
    ).to_numpy(copy=True)
    if not found.any():
        return found
    try:
        earlier = load(
            RunConfig,
            {key: before[key] for key in ("inputs", "reading", "overrides") if key in before},
        )
    except InputError:
        return found
    for place, row in zip(np.flatnonzero(found), changes[found].itertuples(), strict=True):
        now = _reading(config, row.input, row.project)
        then = _reading(earlier, row.input_before, row.project) or now
        found[place] = bool(now and then) and _reaches_as_far(now, then)
    return found


def _reading(config: RunConfig, label: str, project: str) -> ReadOptions | None:
    """None if the config no longer asks for the project."""
    own = [each for each in config.overrides if matching([project], each.projects)[0]]
    inputs = [each for each in config.inputs if each.label() == label]
    if not inputs or any(each.skip is True for each in own):
        return None
    layers = [config.reading, inputs[0], *(each.reading for each in own)]
    return ReadOptions.of({k: v for layer in layers for k, v in layer.given().items()})


def _reaches_as_far(now: Any, then: Any) -> bool:
    """A later `until` is what every night brings, and can only add faults."""
    is_earlier = now.until and (not then.until or now.until < then.until)
    return not is_earlier and replace(now, until=None) == replace(then, until=None)
