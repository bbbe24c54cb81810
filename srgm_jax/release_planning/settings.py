"""The config of `srgm release`."""

from typing import Annotated, Self

import pandas as pd
from pydantic import Field, model_validator

from srgm_jax.core.arrays import LARGEST
from srgm_jax.core.settings import (
    LISTED,
    Amounts,
    Names,
    Positives,
    Probabilities,
    Probability,
    Section,
    Seed,
    numbered,
)

LONGEST_TEST = 20_000
LONGEST_LIFE = 10_000
LONGEST_FIELD_TIME = 100_000

Lives = Annotated[tuple[Annotated[int, Field(ge=1)], ...], LISTED]
Periods = Annotated[tuple[Annotated[int, Field(ge=0, le=10**12)], ...], LISTED]


class Growth(Section):
    """Which model to fit, or the curve itself where there is no input."""

    name: Names | None = None
    parameters: dict[str, Annotated[tuple[float, ...], LISTED]] | None = None
    total_faults: Positives | None = None
    detection_probability: Probabilities | None = None
    tested_periods: Amounts | None = None


class Costs(Section):
    test_per_period: Amounts
    team_per_period: Amounts
    fix_in_test: Amounts
    fix_with_team: Amounts
    fix_after_team: Amounts
    life_cycle: Lives
    environment: Positives = (1.0,)


class Decided(Section):
    """What is already decided."""

    test_periods: Periods | None = None
    maintenance_periods: Periods | None = None
    max_test_periods: Periods | None = None
    period_length: float = Field(default=1.0, gt=0, le=LARGEST)


class Requirement(Section):
    reliability: Probabilities | None = None
    mission: Positives = (1.0,)


class Uncertainty(Section):
    draws: int = Field(default=200, ge=0, le=10_000)
    level: Probability = 0.9
    seed: Seed = 0


class Detail(Section):
    """The size of the surface, profile and draw tables."""

    points: int = Field(default=25, ge=2, le=1_000)
    scenarios: int = Field(default=8, ge=1, le=1_000)


class ReleaseSettings(Section):
    model: Growth = Growth()
    costs: Costs
    plan: Decided = Decided()
    requirement: Requirement = Requirement()
    uncertainty: Uncertainty = Uncertainty()
    detail: Detail = Detail()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        lives, plan = self.costs.life_cycle, self.plan
        longer = "Count in longer periods, and give their length as plan.period_length"
        if max(lives) > LONGEST_LIFE:
            raise ValueError(f"costs.life_cycle is over {LONGEST_LIFE:,} periods. {longer}")
        if max(lives) * max(self.costs.environment) > LONGEST_FIELD_TIME:
            raise ValueError(
                f"costs.environment times costs.life_cycle is over {LONGEST_FIELD_TIME:,}. {longer}"
            )
        if max(plan.maintenance_periods or [0]) > min(lives):
            raise ValueError("plan.maintenance_periods exceeds costs.life_cycle. Shorten it")
        if plan.test_periods and plan.max_test_periods:
            raise ValueError("Give plan.test_periods or plan.max_test_periods, not both")
        return self

    def scenarios(self) -> pd.DataFrame:
        """A row for each scenario, with the columns that it has in the result."""
        table = numbered(
            {
                **dict(self.costs),
                "fixed_test_periods": self.plan.test_periods,
                "fixed_maintenance_periods": self.plan.maintenance_periods,
                "max_test_periods": self.plan.max_test_periods,
                "required_reliability": self.requirement.reliability,
                "mission": self.requirement.mission,
            }
        )
        return table.astype({"life_cycle": "int64"})
