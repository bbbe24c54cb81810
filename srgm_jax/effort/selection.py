"""Choosing covariates: every subset of every series is a lane of one batch."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from srgm_jax.catalogue.model import Model
from srgm_jax.effort.fitted import Fit, Settings
from srgm_jax.effort.methods import Method
from srgm_jax.effort.panel import Panel
from srgm_jax.effort.screening import Flaw
from srgm_jax.inference.dispersion import deviance

MOST_COLUMNS = 8
MOST_CUTS = 8
_FIRST_CUT = 0.6
_PERIODS_AHEAD = 3


@dataclass(frozen=True)
class Candidates:
    """Fits of subsets.

    Attributes:
        owner: (lanes,) the series of each.
        whole: (lanes,) whether the fit could use all of its subset.
        score: (lanes,) lower is better; NaN unless the fit is whole and usable.
    """

    fit: Fit
    owner: np.ndarray
    whole: np.ndarray
    score: np.ndarray

    def best(self) -> np.ndarray:
        """(series,) the best lane of each. The smaller subset wins a tie."""
        order = np.lexsort((self.score.round(6), self.owner))
        return order[np.unique(self.owner[order], return_index=True)[1]]


def subsets(method: Method, columns: int) -> np.ndarray:
    """(subsets, columns) those that the method can take, from the smallest up."""
    sizes = range(int(min(method.most_columns, columns)) + 1)
    chosen = [subset for size in sizes for subset in combinations(range(columns), size)]
    masks = [np.isin(np.arange(columns), subset) for subset in chosen]
    return np.array(masks, bool).reshape(len(chosen), columns)


def chosen_fit(
    method: Method, model: Model, panel: Panel, settings: Settings, criterion: str | None = None
) -> tuple[Fit, Candidates | None]:
    """The fit of each series, on its best subset if there is a `criterion`, and the candidates.

    Without one it uses every covariate; a method that takes only one picks it by AIC.
    """
    if criterion is None and not 0 < method.most_columns < len(panel.columns):
        return method.fit(model, panel, settings), None
    whole = method.screen(model, panel, settings)
    # Whether a column is one too many depends on the subset that it is in.
    fine = whole.used | (whole.flaw >= Flaw.DEPENDENT)
    masks = subsets(method, len(panel.columns))
    allowed = ~(masks & ~fine[:, None]).any(axis=2)
    if criterion is None:
        allowed[:, 0] = ~fine.any(axis=1)
    owner, subset = np.nonzero(allowed)
    lanes = replace(panel.take(owner), wanted=masks[subset])
    fit = method.fit(model, lanes, settings)
    score = _rolling(method, model, lanes, settings) if criterion == "rolling" else fit.aic
    complete = (fit.inputs.used == lanes.wanted).all(axis=1)
    candidates = Candidates(fit, owner, complete, np.where(complete & fit.usable, score, np.nan))

    wanted = lanes.wanted[candidates.best()]
    inputs = method.screen(model, replace(panel, wanted=wanted), settings)
    inputs = replace(inputs, flaw=np.where(fine, inputs.flaw, whole.flaw), twin=whole.twin)
    return method.run(model, inputs, settings), candidates


def following(fit: Fit, panel: Panel, periods: int) -> tuple[np.ndarray, np.ndarray]:
    """The faults found and expected (lanes, periods) after a fit to the start of `panel`.

    The effort of those periods is taken as known. Past the end of the panel both are 0.
    """
    rows = fit.inputs.panel.lengths[:, None] + np.arange(periods)
    inside = rows < panel.lengths[:, None]
    at = np.arange(len(panel))[:, None], np.where(inside, rows, panel.lengths[:, None] - 1)
    spent = fit.inputs.possible(np.where(inside[..., None], panel.given[at], 0))
    return panel.faults[at] * inside, fit.means(fit.inputs.ahead(panel.stop[at], spent))


def prediction_error(method: Method, fit: Fit, settings: Settings, periods: int) -> np.ndarray:
    """(lanes,) Rinsaka's PSE: the mean squared error of the cumulative counts of the last
    `periods`, after a fit to the rest with the same covariates."""
    panel = fit.inputs.panel
    errors = np.full(len(panel), np.nan)
    lanes = np.flatnonzero(fit.usable & (panel.lengths > periods) & (periods > 0))
    if len(lanes):
        panel = panel.take(lanes)
        earlier = method.fit(fit.model, panel.first(panel.lengths - periods), settings)
        found, expected = following(earlier, panel, periods)
        behind = (earlier.expected - earlier.clocked.faults).sum(axis=1, keepdims=True)
        errors[lanes] = np.square(behind + np.cumsum(expected - found, axis=1)).mean(axis=1)
    return errors


def _rolling(method: Method, model: Model, panel: Panel, settings: Settings) -> np.ndarray:
    """(lanes,) the mean deviance of the periods after each cut; NaN if a cut cannot be fitted."""
    first = np.maximum(np.floor(_FIRST_CUT * panel.lengths), 1)
    cuts = np.linspace(first, np.maximum(panel.lengths - 1, 1), MOST_CUTS).T.round().astype(int)
    # A cut too early for any subset is not held against them.
    seen = np.take_along_axis(np.cumsum(panel.faults, axis=1), cuts - 1, axis=1)
    fair = (np.diff(cuts, prepend=0) > 0) & (np.minimum(seen, cuts) >= len(model.parameters))
    fair[:, 0] |= ~fair.any(axis=1)
    owner, position = np.nonzero(fair)
    lanes, kept = panel.take(owner), cuts[owner, position]
    fit = method.fit(model, lanes.first(kept), settings)
    misses = deviance(*following(fit, lanes, _PERIODS_AHEAD))
    periods = np.minimum(lanes.lengths - kept, _PERIODS_AHEAD)
    return np.bincount(owner, misses) / np.bincount(owner, periods)
