"""Settings whose values may be lists, and the scenarios that those lists span."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from srgm_jax.core.errors import InputError

MOST_SCENARIOS = 100_000
# Sums of products of such numbers stay far inside floating point.
LARGEST = 1e15


def _listed(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    values = list(value) if isinstance(value, list | tuple | range) else [value]
    if not values:
        raise ValueError("Give a value, or a list of at least one")
    if any(isinstance(item, bool) for item in values):
        raise ValueError("Give a number, not true or false")
    return values


LISTED = BeforeValidator(_listed)
Amounts = Annotated[tuple[Annotated[float, Field(ge=0, le=LARGEST)], ...], LISTED]
Positives = Annotated[tuple[Annotated[float, Field(gt=0, le=LARGEST)], ...], LISTED]
Probabilities = Annotated[tuple[Annotated[float, Field(gt=0, lt=1)], ...], LISTED]


def combinations(values: Mapping[str, Sequence[float] | None]) -> pd.DataFrame:
    """A row for each combination, with the last key changing fastest. None becomes NaN."""
    axes = [np.array([np.nan] if given is None else given, float) for given in values.values()]
    count = math.prod(len(axis) for axis in axes)
    if count > MOST_SCENARIOS:
        swept = ", ".join(key for key, axis in zip(values, axes, strict=True) if len(axis) > 1)
        raise InputError(
            f"The lists of {swept} make {count:,} scenarios; the limit is {MOST_SCENARIOS:,}. "
            "Shorten them."
        )
    grids = np.meshgrid(*axes, indexing="ij")
    return pd.DataFrame({key: grid.ravel() for key, grid in zip(values, grids, strict=True)})
