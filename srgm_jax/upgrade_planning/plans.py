"""The rows of `srgm upgrade` for one shape and method."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from srgm_jax.core import ragged, status
from srgm_jax.core.arrays import exp
from srgm_jax.core.settings import for_each
from srgm_jax.core.status import GIVEN
from srgm_jax.core.tables import Columns, remarks, words
from srgm_jax.core.wording import counted
from srgm_jax.data import calendar
from srgm_jax.engine.outcomes import LEAST_SQUARES
from srgm_jax.upgrade_planning.estimate import ProcessFits
from srgm_jax.upgrade_planning.histories import History
from srgm_jax.upgrade_planning.settings import Effort
from srgm_jax.upgrade_planning.timing import Efforts, least_effort, reaches_target


def problems(histories: Sequence[History], fits: ProcessFits, scenarios: pd.DataFrame) -> Columns:
    """Each project under each scenario, with the defaults that depend on its data."""
    row = np.arange(len(histories)).repeat(len(scenarios))
    plans = for_each(scenarios, len(histories))
    now = np.array([h.time[-1] if len(h.time) else h.start for h in histories])
    usual = [1 if h.period or not len(h.time) else np.median(np.diff(h.time)) for h in histories]
    plans["cycle_assumed"] = np.isnan(plans["previous_cycle"])
    for name, default in (("previous_cycle", now), ("step", np.array(usual))):
        plans[name] = np.where(np.isnan(plans[name]), default[row], plans[name])
    for name in ("project", "period", "excluded"):
        plans[name] = np.array([getattr(history, name) for history in histories], object)[row]
    plans["origin"] = np.array([history.origin for history in histories])[row]
    labels = {"shape": fits.process.shape, "method": fits.method}
    plans |= {name: np.full(len(row), label, object) for name, label in labels.items()}
    plans["faults"] = np.array([h.total[-1] if len(h.time) else np.nan for h in histories])[row]
    return plans | {"row": row, "end_time": now[row]}


def efforts_of(fits: ProcessFits, plans: Columns) -> Efforts:
    return Efforts(fits.process.take(plans["row"]), *(plans[key] for key in Effort.model_fields))


def best_score(efforts: Efforts, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The time of least effort, and the normal score of imperfect debugging there."""
    best = least_effort(efforts, efforts.process.start)
    return best, efforts.process.stall_score(_finite(best), step[:, None])[:, 0]


def plan(fits: ProcessFits, plans: Columns, carried: np.ndarray | None) -> Columns:
    """`plans` with both policies. `carried` is the previous release's `best_score`."""
    efforts, row, now = efforts_of(fits, plans), plans["row"], plans["end_time"]
    process, whole = efforts.process, fits.process
    best, score = best_score(efforts, plans["step"])
    next_best, passed = best.copy(), np.flatnonzero(best < now)
    next_best[passed] = least_effort(efforts.take(passed), now[passed])
    target = ndtri(plans["target_probability"]) if carried is None else carried
    reached, aimed = np.full(len(row), np.nan), np.flatnonzero(~np.isnan(target))
    reached[aimed] = reaches_target(process.take(aimed), plans["step"][aimed], target[aimed])

    scale = ragged.sums(whole.size, whole.offsets)[row]
    is_regular = (fits.limit[row] == 0) & (scale > 0) & (process.sigma > 0)
    plans = plans | {
        "status": np.where(is_regular, status.CONVERGED, status.BOUNDARY),
        "start_time": process.start,
        "known_faults": process.known,
        "scale": np.where((fits.limit[row] < 0) & (scale > 0), np.inf, scale),
        "sigma": process.sigma,
        "components": np.diff(whole.offsets)[row],
        "identified_components": ragged.sums(fits.identified, whole.offsets)[row],
        "mse": fits.mse[row],
        "loglik_of_logs": fits.loglik[row],
        "expected_faults": process.mean(now[:, None])[:, 0],
        "instantaneous_mtbf": exp(-process.log_intensity(now[:, None]))[:, 0],
        "cumulative_mtbf": now / process.mean(now[:, None])[:, 0],
        "upgrade_time": best,
        "upgrade_date": calendar.days_of_rows(plans, best),
        "wait": next_best - now,
        "recommended_time": next_best,
        "recommended_date": calendar.days_of_rows(plans, next_best),
        **{name: part[:, 0] for name, part in _effort_at(efforts, best).items()},
        "imperfect_debugging": ndtr(score),
        "target_probability": ndtr(target) if carried is not None else plans["target_probability"],
        "target_time": reached,
        "target_date": calendar.days_of_rows(plans, reached),
        "target_effort": _effort_at(efforts, reached)["effort"][:, 0],
    }
    if fits.method == GIVEN:
        plans["status"] = np.full(len(row), GIVEN)
    return plans | {"message": _messages(plans, fits.limit[row], carried)}


def advice(plans: Columns, for_target: Columns) -> Columns:
    """The first policy's answer from `plans`, and the second's from `for_target`."""
    target = {name: for_target[name] for name in ("target_probability", "target_time")}
    return {
        "recommended_target_time": target["target_time"],
        "recommendation": _recommendations(plans | target),
    }


def _finite(time: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(time), time, np.nan)[:, None]


def _effort_at(efforts: Efforts, time: np.ndarray) -> Columns:
    return efforts.at(_finite(time))


def _recommendations(plans: Columns) -> object:
    def text(
        period: str,
        now: float,
        wait: float,
        date: datetime,
        best: float,
        target: float,
        by: float,
        is_assumed: bool,
    ) -> str:
        unit = period or "period"
        if np.isinf(wait):
            said = (
                "No upgrade time is best: the saving in maintenance outgrows the penalty, so "
                "effort falls without end. Check the settings in [effort]."
            )
        elif wait > 0:
            when = f", around {date:%Y-%m-%d}" if date else ""
            said = f"Upgrade in {counted(wait, unit)}{when}, at time {now + wait:,.1f}."
        else:
            said = f"Upgrade now: effort was least at time {best:,.1f} and only rises from here."
        if is_assumed and np.isfinite(wait):
            said = (
                f"Provisional: if the previous cycle lasted {counted(now, unit)}, "
                f"{said[0].lower()}{said[1:]} That length is a placeholder, taken from the data's "
                "own, and the answer rests on it. Set effort.previous_cycle."
            )
        if np.isnan(by):
            return said
        event = "is never reached" if np.isinf(by) else f"is reached at time {by:,.1f}"
        return f"{said} The target of {target:.4g} for imperfect debugging {event}."

    return words(
        text,
        *(plans["period"], plans["end_time"], plans["wait"], plans["recommended_date"]),
        *(plans[name] for name in ("upgrade_time", "target_probability", "target_time")),
        plans["cycle_assumed"],
    )


def _messages(plans: Columns, limit: np.ndarray, carried: np.ndarray | None) -> object:
    is_fitted, unidentified = (
        plans["status"] != GIVEN,
        plans["components"] - plans["identified_components"],
    )
    cautions = {
        "Growth in the logarithm of the faults shows no sign of slowing, so the scale is "
        "unbounded. The curve holds; its parameters do not.": (limit < 0) & (plans["scale"] > 0),
        "All growth falls within the first period, so no rate can be told. Use a shorter "
        "--period, or give model.known_faults.": limit > 0,
        "The drift σ²t/2 alone fits best, so Λ is 0.": plans["scale"] == 0,
        "σ is 0, so there is no band and no probability of imperfect debugging.": (
            plans["sigma"] == 0
        ),
        "Least squares takes σ from the mean's drift, not from the scatter; for bands and "
        "probabilities prefer the likelihood.": plans["method"] == LEAST_SQUARES,
        "The data do not identify every component's rate; see the components table. Counts by "
        "component (--by) and more periods help.": is_fitted & (unidentified > 0),
        "The fitted mean is off today's count by more than a factor of 2, so do not rely on this "
        "fit.": (plans["expected_faults"] > 2 * plans["faults"])
        | (2 * plans["expected_faults"] < plans["faults"]),
        "The model starts from under 2% of today's faults, so the first periods rule the fit. If "
        "more were known at the start, give model.known_faults.": (
            plans["known_faults"] < 0.02 * plans["faults"]
        ),
        "The effort is negative, since the paper's maintenance term is a saving after the previous "
        "cycle's length. Compare efforts only with each other.": plans["effort"] < 0,
        "The previous release gives no target: it has no fit, no best time, or σ = 0.": (
            np.zeros(len(limit), bool) if carried is None else np.isnan(carried)
        ),
    }
    return remarks(cautions)
