"""The default forecast against usual practice, on real and simulated projects, and its cost.

Name the parts to run (yardstick, elsewhere, cost), or none for all.
"""

import logging
import sys
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import srgm_jax
from benchmarks.forecast_cases import DATA, LEVELS, simulations, yardstick
from benchmarks.timing import timed
from srgm_jax import Study
from srgm_jax.catalogue.registry import resolve
from srgm_jax.data.portfolio import Portfolio
from srgm_jax.data.simulate import simulate_portfolio
from srgm_jax.forecasting.backtest import FEWEST_FAULTS, interval_score, log_error
from srgm_jax.forecasting.combination import combination
from srgm_jax.forecasting.forecasts import NAIVE
from srgm_jax.forecasting.outlook import Outlook
from srgm_jax.forecasting.schedule import Cuts

PROJECTS, HORIZON, REPEATS = 1_000, 26, 3


class Cases:
    """The scored cuts of a portfolio, with every model fitted once."""

    def __init__(self, portfolio: Portfolio, cuts: Cuts) -> None:
        kept = portfolio.take(cuts.series).until(cuts.cut).totals >= FEWEST_FAULTS
        self.project = cuts.series[kept]
        whole = portfolio.take(self.project)
        self.past, self.times = whole.until(cuts.cut[kept]), cuts.stop[kept, None]
        self.actual = (whole.until(self.times[:, 0]).totals - self.past.totals)[:, None]
        self.fits = Study(self.past).fits(resolve("all"))
        self.ours = combination(self.fits, self.times)
        self.naive = NAIVE.outlook(self.past, self.times)

    def row(self, expected: np.ndarray, interval=None) -> dict[str, float]:
        row = {"error": log_error(expected, self.actual).mean()}
        for level in LEVELS if interval else ():
            lower, upper = interval(level)
            row[f"{level:.0%}"] = ((lower <= self.actual) & (self.actual <= upper)).mean()
            row["score"] = interval_score(lower, upper, self.actual, level).mean()
        return row


def show(rows: dict) -> None:
    table = pd.DataFrame.from_dict(rows, orient="index")
    last = [name for name in table if "score" in name]
    print(table[[*table.columns.drop(last), *last]].to_string(float_format="%.3f", na_rep=""), "\n")


def on_the_yardstick() -> None:
    portfolio = yardstick()
    cases = Cases(portfolio, Cuts.of(portfolio, None))
    fits, end, history = cases.fits, cases.past.end[:, None], cases.fits.bins
    curves = [fit.curves for fit in fits.estimates]
    each = np.array([curve.increment(end, cases.times) for curve in curves])
    best = each[fits.best(), np.arange(len(end))]
    weights = np.exp(-history.ages * end / ((cases.times - end) / 2))
    fitted = np.array([(weights * history.expected(curve)).sum(axis=1) for curve in curves])
    rescaled = each * ((weights * history.faults).sum(axis=1) / fitted)[..., None]

    # The naive rate at its best: one relative variance for all, chosen on these very cases.
    naive = cases.naive
    widened = [
        Outlook(naive.expected, naive.mean, naive.scatter + variance * naive.mean)
        for variance in np.geomspace(0.05, 3, 25)
    ]
    tuned = min(
        (cases.row(one.expected, one.interval) for one in widened), key=lambda r: r["score"]
    )
    print(f"{len(end)} cases; the share that each interval holds, and the 90% interval score")
    show(
        {
            "Lowest AIC, Poisson interval": cases.row(
                best, lambda level: stats.poisson.interval(level, best)
            ),
            "Naive rate, negative binomial": cases.row(naive.expected, naive.interval),
            "The same, widened in hindsight": tuned,
            "Median of all models": cases.row(np.nanmedian(each, axis=0)),
            "Median, rescaled": cases.row(np.nanmedian(rescaled, axis=0)),
            "Default forecast": cases.row(cases.ours.expected, cases.ours.interval),
        }
    )
    gain = log_error(naive.expected, cases.actual) - log_error(cases.ours.expected, cases.actual)
    sums, counts = np.bincount(cases.project, gain[:, 0]), np.bincount(cases.project)
    picks = np.random.default_rng(0).integers(0, len(sums), (2000, len(sums)))
    low, high = np.quantile(sums[picks].sum(axis=1) / counts[picks].sum(axis=1), [0.05, 0.95])
    print(f"Gain on the naive rate: {gain.mean():.3f} (90% over projects: {low:.3f} to {high:.3f})")
    print(f"It is ahead on {(sums > 0).sum()} of {len(sums)} projects\n")


def at_shares(portfolio: Portfolio, cut: float, stop: float) -> Cuts:
    times = (portfolio.until(share * portfolio.end).end for share in (cut, stop))
    return Cuts(np.arange(len(portfolio)), *times)


def elsewhere() -> None:
    real = yardstick()
    untuned = {
        "Firefox components, weekly": srgm_jax.read(DATA / "firefox_bugs.csv", by="component_id"),
        "classic failure times": srgm_jax.read(DATA / "classic_times.csv"),
    }
    simulated = simulations(150, seed=0)
    trials = {
        "yardstick projects, one period": (real, Cuts.of(real, 1, 7)),
        "yardstick projects, cut at 30%": (real, at_shares(real, 0.3, 0.5)),
        "yardstick projects, second half": (real, at_shares(real, 0.5, 1)),
        "yardstick projects, from 25% to the end": (real, at_shares(real, 0.25, 1)),
        **{name: (each, Cuts.of(each, None)) for name, each in (untuned | simulated).items()},
    }
    for name in ("Poisson", "overdispersed"):
        each = simulated[name]
        trials[f"{name}, one period"] = (each, Cuts.of(each, 1))
        trials[f"{name}, second half"] = (each, at_shares(each, 0.5, 1))
    trials["unfinished last period"] = unfinished(simulated["Poisson"])
    rows = {}
    for name, trial in trials.items():
        cases = Cases(*trial)
        naive = cases.row(cases.naive.expected, cases.naive.interval)
        rows[name] = {
            "cases": len(cases.actual),
            "naive error": naive["error"],
            **cases.row(cases.ours.expected, cases.ours.interval),
            "naive score": naive["score"],
        }
    show(rows)


def unfinished(portfolio: Portfolio) -> tuple[Portfolio, Cuts]:
    """Each series with one period split, and cut a tenth of the way into that period."""
    cuts = at_shares(portfolio, 0.65, 0.85)
    rows = portfolio.offsets[:-1] + cuts.cut.astype(int)
    early = np.random.default_rng(0).binomial(portfolio.faults[rows].astype(int), 0.1)
    faults = portfolio.faults.copy()
    faults[rows] -= early
    split = Portfolio.of_counts(
        portfolio.names,
        portfolio.offsets + np.arange(len(portfolio) + 1),
        np.insert(portfolio.time, rows, cuts.cut + 0.1),
        np.insert(faults, rows, early),
    )
    return split, Cuts(cuts.series, cuts.cut + 0.1, cuts.stop)


def cost() -> None:
    portfolio = simulate_portfolio(PROJECTS, dispersion=0.2)
    verbs = {
        "fit": srgm_jax.fit,
        "forecast": lambda source: srgm_jax.forecast(source, HORIZON),
        "backtest": srgm_jax.backtest,
        "answers, no draws": lambda source: srgm_jax.answers(source, draws=0),
        "answers": srgm_jax.answers,
    }
    for verb in verbs.values():
        verb(portfolio.take(np.arange(20)))
    best = dict.fromkeys(verbs, np.inf)
    for repeat in range(REPEATS):
        # Only the two that the target compares are worth repeating.
        for name in list(verbs)[: 2 if repeat else None]:
            best[name] = min(best[name], timed(partial(verbs[name], portfolio))[0])
    print(f"{PROJECTS:,} projects, all models, {HORIZON} periods ahead")
    show({name: {"seconds": spent, "× fit": spent / best["fit"]} for name, spent in best.items()})


def main() -> None:
    logging.getLogger("srgm_jax").setLevel(logging.ERROR)
    parts = {"yardstick": on_the_yardstick, "elsewhere": elsewhere, "cost": cost}
    for name in sys.argv[1:] or parts:
        parts[name]()


if __name__ == "__main__":
    main()
