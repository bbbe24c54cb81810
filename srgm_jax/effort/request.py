"""The options of `covariates`, checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from srgm_jax.catalogue.model import Model
from srgm_jax.core.errors import InputError, check_number, unknown
from srgm_jax.core.wording import listed, quoted
from srgm_jax.data import vocabulary
from srgm_jax.effort.fitted import Settings
from srgm_jax.effort.methods import Method
from srgm_jax.effort.plans import EffortPlan

MOST_COLUMNS = 200


@dataclass(frozen=True)
class Request:
    """What to do for each project.

    Attributes:
        named: the covariates that the user asked for by name.
        goals: the amount of "budget" and of "target", for those that were given.
        held_out: the last periods to predict from the rest, if any.
    """

    methods: Sequence[Method]
    baselines: Sequence[Model]
    settings: Settings
    named: Sequence[str]
    select: str | None
    plans: Sequence[EffortPlan]
    horizon: int | None
    level: float
    goals: Mapping[str, float]
    costs: Mapping[str, float]
    stretch: float
    pool: bool
    surface: bool
    held_out: int


def chosen_columns(columns: str | Sequence[str] | None, known: Sequence[str]) -> list[str]:
    """The covariates to use: those named, or all."""
    if not known:
        raise InputError(
            "The input has no covariates. Give counts per period with further numeric columns, "
            "as in project,time,faults,test_hours; or use fit, which needs none."
        )
    names = known if columns is None else [_known(name, known) for name in _items(columns, known)]
    if not 0 < len(names) <= MOST_COLUMNS:
        raise InputError(
            f"There are {len(names):,} covariates. Name 1 to {MOST_COLUMNS} of {listed(known)} "
            "with columns."
        )
    return list(dict.fromkeys(names))


def chosen_costs(
    costs: str | Mapping[str, float] | None, columns: Sequence[str]
) -> dict[str, float]:
    """The price of each covariate that can be bought; by default 1 for all."""
    if costs is None:
        return dict.fromkeys(columns, 1.0)
    if isinstance(costs, Mapping):
        pairs = list(costs.items())
    else:
        pairs = [_priced(item, columns) for item in _items(costs, columns)]
    for name, price in pairs:
        check_number(f"The cost of {quoted(str(name))}", price, 0, np.inf, "a price above 0")
    if not pairs:
        raise InputError("costs names no covariate. Write it as test_hours=80,machine_hours=5.")
    return {_known(name, columns): float(price) for name, price in pairs}


def _priced(item: str, columns: Sequence[str]) -> tuple[str, Any]:
    if item in columns or "=" not in item:
        return item, 1.0
    name, _, price = item.rpartition("=")
    try:
        return name, float(price)
    except ValueError:
        return name, price


def _items(names: str | Sequence[str], known: Sequence[str]) -> list[str]:
    if not isinstance(names, str):
        return [str(name) for name in names]
    return [names] if names in known else [part for part in names.split(",") if part.strip()]


def _known(name: str, known: Sequence[str]) -> str:
    if name in known:
        return name
    for own in known:
        if vocabulary.key(own) == vocabulary.key(str(name)):
            return own
    raise unknown("covariate", str(name).strip(), known)
