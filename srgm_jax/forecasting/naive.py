"""The forecast to beat: the same as lately."""

import numpy as np

from srgm_jax.data.portfolio import Portfolio
from srgm_jax.forecasting.outlook import Outlook
from srgm_jax.inference.bins import Bins

# A short window says nothing of scatter, so that is measured over at least this share of the span.
_SCATTER_SHARE = 0.25


class Naive:
    """The rate of the latest stretch that is as long as the way to the first of the times."""

    name = "naive"

    def outlook(self, past: Portfolio, times: np.ndarray, plan: Portfolio | None = None) -> Outlook:
        lead = times - past.end[:, None]
        before = past.until(np.maximum(past.end - lead[:, 0] * (1 - 1e-9), 0))
        faults, window = (past.totals - before.totals)[:, None], (past.end - before.end)[:, None]
        bins = Bins.of(past)
        recent = bins.ages < np.maximum(window / bins.span, _SCATTER_SHARE)
        with np.errstate(all="ignore"):
            ratio = np.where(window > 0, lead / window, np.nan)
            scatter = _dispersion(bins.faults * recent, bins.widths * recent) * (1 + ratio)
        return Outlook(faults * ratio, (np.maximum(faults, 0.5) * ratio)[None], scatter[None])


def _dispersion(faults: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """(series, 1) Pearson's estimate about a steady rate, and at least 1."""
    means = widths * faults.sum(axis=1, keepdims=True) / widths.sum(axis=1, keepdims=True)
    squares = np.nansum(np.square(faults - means) / means, axis=1, keepdims=True)
    return np.maximum(squares / np.maximum((widths > 0).sum(axis=1, keepdims=True) - 1, 1), 1)


NAIVE = Naive()
