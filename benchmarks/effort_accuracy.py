"""How well each covariate method forecasts the next three periods, and how its intervals cover.

The score is the mean Poisson deviance of a period, with its effort known, on each of the
baselines exponential and delayed_s, or on the method's own hazard. Real series are cut at every
period from floor(0.6 N) to N - 3, and simulated ones at those two ends.
"""

import argparse
import logging
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import pandas as pd

import srgm_jax
from benchmarks.effort_simulation import TRUTHS, simulated
from srgm_jax import Study
from srgm_jax.catalogue.registry import resolve
from srgm_jax.data.portfolio import Portfolio
from srgm_jax.effort.fitted import Settings
from srgm_jax.effort.methods import METHODS
from srgm_jax.effort.panel import Panel
from srgm_jax.effort.selection import chosen_fit, deviance, following

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
AHEAD = 3
VARIANTS = {name: (name, Settings()) for name in METHODS} | {
    "kernel, paper": ("kernel", Settings(paper=True))
}


def every_cut(periods: int) -> range:
    return range(int(0.6 * periods), periods - AHEAD + 1)


def both_ends(periods: int) -> tuple[int, int]:
    return int(0.6 * periods), periods - AHEAD


def deviances(
    portfolio: Portfolio, variant: str, cuts: Callable[[int], Iterable[int]] = every_cut
) -> pd.Series:
    """The mean deviance of each case, indexed by project."""
    name, settings = VARIANTS[variant]
    series, kept = np.array([(i, k) for i, n in enumerate(portfolio.lengths) for k in cuts(n)]).T
    panel = Panel.of(Study(portfolio), tuple(portfolio.covariates)).take(series)
    scores = []
    with np.errstate(all="ignore"):
        for model in METHODS[name].baselines(resolve("exponential,delayed_s")):
            fit, _ = chosen_fit(METHODS[name], model, panel.first(kept), settings)
            score = deviance(*following(fit, panel, AHEAD)) / AHEAD
            scores.append(pd.Series(score, portfolio.names[series]))
    return pd.concat(scores)


def on_real_series(folder: Path, variant: str) -> pd.Series:
    files = (folder / f"effort_{name}.csv" for name in ("musa", "printer"))
    return pd.concat([deviances(srgm_jax.read(file), variant) for file in files])


def coverage(portfolio: Portfolio, method: str, level: float) -> dict[str, float]:
    """The share of totals of the last three periods that their interval held."""
    frame = srgm_jax.inspect(portfolio)
    late = frame["time"] > frame.groupby("project")["time"].transform("max") - AHEAD
    plan = frame[late].drop(columns="faults").assign(plan="known")
    forecast = srgm_jax.covariates(frame[~late], method, plans=plan, level=level).forecast
    last = forecast[forecast["period"] == AHEAD]
    found = last["project"].map(frame[late].groupby("project")["faults"].sum())
    held = (last["lower"] <= found) & (found <= last["upper"])
    shares = held.groupby(last["plan"]).mean()
    return {"effort known": shares["known"], "effort unknown": shares["recent"]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--projects", type=int, default=50, help="for each truth and length")
    parser.add_argument("--seed", type=int, default=1, help="the default was chosen on seed 0")
    options = parser.parse_known_args()[0]
    logging.getLogger("srgm_jax").setLevel(logging.ERROR)

    def show(title: str, rows: dict) -> None:
        print(f"{title}\n{pd.DataFrame(rows).T.to_string(float_format='{:.3g}'.format)}\n")

    if DATA.is_dir():
        rows = {}
        for variant in VARIANTS:
            cases = on_real_series(DATA, variant)
            means = cases.groupby(level=0, sort=False).mean(skipna=False)
            rows[variant] = {**means, "all cases": cases.mean(), "mean of series": means.mean()}
        show(f"Real series, {len(cases)} cases", rows)

    parts = [simulated(t, options.projects, n, options.seed) for t in TRUTHS for n in (16, 30)]
    portfolio, rows = Portfolio.concat(parts), {}
    for variant in VARIANTS:
        cases = deviances(portfolio, variant, both_ends)
        means = cases.groupby(cases.index.str.partition("_").get_level_values(0), sort=False).mean()
        rows[variant] = {**means, "all": cases.mean(), "median": cases.median()}
        rows[variant]["no fit"] = cases.isna().sum()
    show(f"Simulated, {len(cases)} cases, by the true effect of effort", rows)

    wanted = [("elasticity", 0.5), ("elasticity", 0.8), *((name, 0.9) for name in METHODS)]
    shares = {f"{name} {level:.0%}": coverage(portfolio, name, level) for name, level in wanted}
    show(f"Coverage on {len(portfolio)} simulated projects", shares)


if __name__ == "__main__":
    main()
