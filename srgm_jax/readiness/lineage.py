"""One project's versions: when each got its faults, and how it stands against earlier ones."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from srgm_jax.core import ragged
from srgm_jax.core.workers import cached_property
from srgm_jax.readiness.names import Name, grouped

# A version is compared with this many before it, of those that got a few faults.
EARLIER, FEW_FAULTS = 8, 5
STANDINGS = ("fewer", "more", "similar")
# Without a release date, a version is out once it has so many reports. One may be a slip,
# and so may a few that are followed by a silence of so many days.
_FIRST_REPORTS, _SILENCE = 3, 120
_APART = 1e6  # Days, more than any history.


@dataclass(frozen=True)
class Lineage:
    """Times are days before now, so none is above 0. Versions are in the order of their names.

    Attributes:
        offsets, times: each version's faults, in order.
        released: (versions,) NaN where that is not known.
    """

    versions: list[str]
    names: list[Name]
    offsets: np.ndarray
    times: np.ndarray
    released: np.ndarray

    @classmethod
    def of(
        cls,
        times: np.ndarray,
        cells: np.ndarray,
        released: Mapping[str, float],
        group: bool = False,
    ) -> "Lineage":
        """From each bug's time and its versions, a line for each. It counts for each of them."""
        rename = grouped if group else str
        codes, distinct = pd.factorize(cells)
        listed = [{rename(name) for name in cell.split("\n") if name} for cell in distinct]
        parsed = {version: Name.of(version) for own in listed for version in own}
        versions = sorted(parsed, key=lambda version: (parsed[version], version))
        place = {version: number for number, version in enumerate(versions)}
        members, offsets = ragged.joined([np.array([place[v] for v in own]) for own in listed])
        rows, each = ragged.take(offsets, codes)
        owner, times = members[rows].astype(int), np.repeat(times, np.diff(each))
        dates: dict[Name, float] = {}
        for name, time in sorted(
            released.items(), key=lambda item: (not Name.of(item[0]).is_final, item[1])
        ):
            if time <= 0:
                dates.setdefault(Name.of(rename(name)), time)
        names = [parsed[version] for version in versions]
        return cls(
            versions,
            names,
            ragged.offsets_of(np.bincount(owner, minlength=len(versions))),
            times[np.lexsort((times, owner))],
            np.array([dates.get(name, np.nan) for name in names]),
        )

    def __len__(self) -> int:
        return len(self.versions)

    @property
    def faults(self) -> np.ndarray:
        return np.diff(self.offsets)

    @property
    def first(self) -> np.ndarray:
        return self.times[self.offsets[:-1]]

    @cached_property
    def start(self) -> np.ndarray:
        """(versions,) when each came out, which is age 0."""
        owner, first = ragged.owners(self.offsets), self.offsets[:-1].copy()
        rows = np.arange(len(owner))
        is_early = rows - first[owner] <= self.faults[owner] / 2
        resumed = np.flatnonzero(is_early & (np.diff(self.times, prepend=0) > _SILENCE))
        np.maximum.at(first, owner[resumed], resumed)
        reported = self.times[np.minimum(first + _FIRST_REPORTS, self.offsets[1:]) - 1]
        return np.where(np.isnan(self.released), reported, self.released)

    def through(self, version: np.ndarray, time: np.ndarray | float) -> np.ndarray:
        """The faults of each version up to each time. The arguments broadcast."""
        sought = version * _APART + np.clip(time, -_APART / 2, 0)
        return np.searchsorted(self._keys, sought, "right") - self.offsets[version]

    @cached_property
    def earlier(self) -> np.ndarray:
        """(versions, EARLIER) those to compare with, the latest first, and then -1.

        They are older, of the same product, patches if it is one, and dated in the same way.
        """
        found = np.full((len(self), EARLIER), -1)
        seen: dict[tuple, list[int]] = {}
        faults, start = self.faults, self.start
        for version in np.argsort(start, stable=True).tolist():
            name = self.names[version]
            own = seen.setdefault(
                (name.product, name.is_patch, np.isnan(self.released[version])), []
            )
            older = [each for each in own[: -EARLIER - 1 : -1] if start[each] < start[version]]
            found[version, : len(older)] = older
            if faults[version] >= FEW_FAULTS and name.numbers:
                own.append(version)
        return found

    def at_same_age(self, days: np.ndarray | float = 0.0) -> np.ndarray:
        """(versions, EARLIER) the earlier versions' faults, so many days past each one's age."""
        time = self.start[self.earlier] - self.start[:, None] + days
        return np.where(self.earlier >= 0, self.through(np.maximum(self.earlier, 0), time), np.nan)

    @property
    def latest(self) -> int:
        """The highest version of the product that has most of the recent faults."""
        recent = self.faults - self.through(np.arange(len(self)), self.times.max() - 182)
        weights: dict[str, float] = {}
        for name, faults in zip(self.names, recent.tolist(), strict=True):
            weights[name.product] = weights.get(name.product, 0) + (faults + 1e-3) * bool(
                name.numbers
            )
        product = max(weights, key=weights.__getitem__)
        own = [number for number, name in enumerate(self.names) if name.product == product]
        # A lone report against a far version is more likely a slip than a release.
        is_out = (recent >= _FIRST_REPORTS) | ~np.isnan(self.released)
        return ([number for number in own if is_out[number]] or own)[-1]

    @cached_property
    def _keys(self) -> np.ndarray:
        return ragged.owners(self.offsets) * _APART + self.times
