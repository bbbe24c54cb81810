"""Dataclasses that hold many members side by side, as arrays."""

from dataclasses import fields, replace
from typing import Any, ClassVar, Self

import numpy as np


class Batch:
    """A dataclass whose arrays have an entry for each member along `AXIS`."""

    AXIS: ClassVar[int] = 0

    def take(self, members: np.ndarray) -> Self:
        """The members at these positions, which may repeat. Other fields are shared."""
        batch: Any = self
        names = (field.name for field in fields(batch))
        return replace(batch, **{n: _taken(getattr(self, n), members, self.AXIS) for n in names})


def _taken(value: Any, members: np.ndarray, axis: int) -> Any:
    if isinstance(value, np.ndarray):
        return value.take(members, axis)
    return value.take(members) if hasattr(value, "take") else value
