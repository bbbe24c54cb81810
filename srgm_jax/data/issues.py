"""The single bugs behind a portfolio's counts, for the verbs that need more than their number."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from hashlib import sha256

import numpy as np
import pandas as pd

from srgm_jax.core import ragged

_PER_BUG = ("created", "resolved", "is_dismissed", "is_excluded", "versions")


@dataclass(frozen=True, eq=False)
class Issues:
    """Series `i` owns the bugs from `offsets[i]` to `offsets[i + 1]`. Times are Unix seconds.

    Attributes:
        lack: (series,) why its open bugs cannot be told, or "".
        resolved: (bugs,) infinite for one that is open, and NaN where the list does not say.
        is_dismissed: (bugs,) it was resolved as a duplicate or as invalid, so it is not counted.
        is_excluded: (bugs,) it was created on a day that was not observed.
        versions: (bugs,) the versions that it affects, with a line for each.
        releases: by project, the day on which each version was released.
    """

    names: np.ndarray
    lack: np.ndarray
    offsets: np.ndarray
    created: np.ndarray
    resolved: np.ndarray
    is_dismissed: np.ndarray
    is_excluded: np.ndarray
    versions: np.ndarray
    releases: Mapping[str, Mapping[str, str]] = field(default_factory=dict)

    @classmethod
    def none(cls) -> "Issues":
        texts, times, flags = np.empty(0, object), np.empty(0), np.empty(0, bool)
        return cls(texts, texts, np.zeros(1, np.int64), times, times, flags, flags, texts)

    def __call__(self) -> "Issues":
        """So that these can stand in `Portfolio.issues`, for a function that reads them."""
        return self

    def of(self, names: np.ndarray) -> "Issues":
        """Those of these series. One that is not a list of bugs has none."""
        places = pd.Index(self.names).get_indexer(names) % (len(self.names) + 1)
        rows, offsets = ragged.take(np.append(self.offsets, self.offsets[-1]), places)
        own = {name: getattr(self, name)[rows] for name in _PER_BUG}
        return replace(
            self, names=names, lack=np.append(self.lack, "")[places], offsets=offsets, **own
        )

    def digest(self) -> str:
        arrays = (getattr(self, name) for name in ("lack", "offsets", *_PER_BUG))
        parts = (repr(a.tolist()).encode() if a.dtype == object else a.tobytes() for a in arrays)
        return sha256(b"".join([*parts, repr(self.releases).encode()])).hexdigest()
