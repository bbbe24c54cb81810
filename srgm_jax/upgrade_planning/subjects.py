"""The processes to plan for: given in the config, or fitted to the input."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from srgm_jax.core.errors import InputError
from srgm_jax.core.status import GIVEN
from srgm_jax.data.read import read
from srgm_jax.upgrade_planning.estimate import ProcessFits, estimate
from srgm_jax.upgrade_planning.histories import History, histories
from srgm_jax.upgrade_planning.process import Process
from srgm_jax.upgrade_planning.settings import Parameters


@dataclass(frozen=True)
class Cycle:
    """The projects of one release, and what the config's `section` says about them."""

    histories: list[History]
    parameters: Parameters
    is_given: bool

    @classmethod
    def of(
        cls, source: Any, reading: dict[str, Any], parameters: Parameters, section: str
    ) -> "Cycle":
        if source is None:
            return cls([_given(parameters, section)], parameters, True)
        for key in sorted({"rates", "sigma"} & parameters.model_fields_set):
            raise InputError(f"{section}.{key} is given, but with input it is fitted. Remove it.")
        portfolio = read(source, **reading)
        return cls(
            histories(portfolio, parameters.known_faults, parameters.shares), parameters, False
        )

    def fit(self, some: Sequence[History], shape: str, methods: Sequence[str]) -> list[ProcessFits]:
        """The fits of some of the histories by each method; given parameters serve for them all."""
        given = self.parameters
        if not self.is_given:
            return estimate(some, shape, methods, given.scale)
        assert given.rates
        scale = given.scale or (sum(given.shares.values()) if given.shares else 1.0)
        process = Process(
            shape,
            known=np.array([some[0].known]),
            start=np.zeros(1),
            sigma=np.array([given.sigma]),
            offsets=np.array([0, len(given.rates)]),
            size=scale * some[0].shares,
            rate=np.array(list(given.rates.values())),
        ).take(np.zeros(len(some), int))
        unknown = np.full(len(some), np.nan)
        fits = ProcessFits(process, GIVEN, np.zeros(len(some)), unknown, unknown, process.rate > 0)
        return [fits] * len(methods)


def _given(given: Parameters, section: str) -> History:
    for key in ("known_faults", "rates", "sigma"):
        if getattr(given, key) is None:
            raise InputError(f"Key {section}.{key} is missing. Give it, or give input to fit.")
    assert given.rates and given.known_faults
    shares = given.shares or dict.fromkeys(given.rates, 1.0)
    if set(shares) != set(given.rates):
        raise InputError(f"{section}.shares and {section}.rates must list the same components.")
    sizes = np.array([shares[name] for name in given.rates])
    return History(
        GIVEN,
        known=given.known_faults,
        components=tuple(given.rates),
        shares=sizes / sizes.sum(),
        faults=np.full(len(sizes), np.nan),
    )
