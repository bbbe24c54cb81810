"""The config of `srgm upgrade`. Every key has a default."""

from collections.abc import Mapping
from datetime import date
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import BeforeValidator, Field

from srgm_jax.core.arrays import LARGEST
from srgm_jax.core.settings import (
    LISTED,
    Amounts,
    Positives,
    Probabilities,
    Probability,
    Section,
    Seed,
    numbered,
)
from srgm_jax.upgrade_planning.histories import WHOLE


def _by_component(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return {str(number + 1): item for number, item in enumerate(value)}
    return value if isinstance(value, Mapping) else {WHOLE: value}


Positive = Annotated[float, Field(ge=1 / LARGEST, le=LARGEST)]
Share = Annotated[float, Field(ge=0, le=1)]
ByComponent = Annotated[dict[str, Positive], Field(min_length=1), BeforeValidator(_by_component)]


class Parameters(Section):
    """What is known of the process. Without input it is all of it."""

    known_faults: Positive | None = None
    shares: ByComponent | None = None
    scale: Positive | None = None
    rates: ByComponent | None = None
    sigma: Annotated[float, Field(ge=0, le=1e3)] | None = None


class Diffusion(Parameters):
    shape: Annotated[tuple[Literal["exponential", "s_shaped"], ...], LISTED] | None = None
    method: Annotated[tuple[Literal["least_squares", "likelihood"], ...], LISTED] = (
        "least_squares",
        "likelihood",
    )


class Effort(Section):
    """The defaults are those of the paper's example."""

    fix_per_fault: Amounts = (1.0,)
    maintain_per_fault: Amounts = (2.28,)
    maintain_per_period: Amounts = (1.28,)
    previous_cycle: Positives | None = None
    new_share: Annotated[tuple[Share, ...], LISTED] = (0.0,)
    past_versions: Annotated[tuple[Annotated[int, Field(ge=1, le=10**6)], ...], LISTED] = (1,)


class Policy(Section):
    step: Positives | None = None
    target_probability: Probabilities | None = None


class Previous(Parameters):
    """The previous release: its process or its dates, and how its effort differed."""

    since: date | None = None
    until: date | None = None
    previous_cycle: Positive | None = None
    new_share: Share | None = None
    past_versions: Annotated[int, Field(ge=1, le=10**6)] | None = None


class CurveDetail(Section):
    level: Probability = 0.9
    points: int = Field(default=80, ge=4, le=10_000)
    paths: int = Field(default=3, ge=0, le=10_000)
    scenarios: int = Field(default=8, ge=1, le=1_000)
    seed: Seed = 0


class UpgradeSettings(Section):
    model: Diffusion = Diffusion()
    effort: Effort = Effort()
    policy: Policy = Policy()
    previous: Previous = Previous()
    detail: CurveDetail = CurveDetail()

    def scenarios(self) -> pd.DataFrame:
        return numbered({**dict(self.effort), **dict(self.policy)})
