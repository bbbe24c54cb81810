"""The models that pysrat has beyond the 17: its likelihoods against ours, and its speed.

`likelihood`, `links` and `metrics` compare fits, and `change` checks the test of a change point.
`speed` times phase-type fits of 1,000 simulated series of 20 to 200 periods, warm and on one
thread, as pysrat has; it runs on the first 60.
"""

import logging
import os
import sys
import warnings
from importlib.resources import files
from unittest.mock import patch

import numpy as np
import pandas as pd

import srgm_jax
from benchmarks import fit_baselines, timing
from benchmarks.fitting import logliks
from benchmarks.forecast_cases import DATA
from srgm_jax.data.portfolio import Portfolio
from srgm_jax.data.simulate import simulate_portfolio

SERIES, PYSRAT_SAMPLE = 1000, 60
ORDERS = range(2, 11)
TOLERANCE = 1e-3


def compared(ours: np.ndarray, theirs: np.ndarray) -> str:
    gain = (ours - theirs)[~np.isnan(ours)]
    worst = max(-gain.min(), 0)
    return (
        f"of {len(gain)}, lower {(gain < -TOLERANCE).sum()} (by at most {worst:.3f}), "
        f"higher {(gain > TOLERANCE).sum()}, median gain {np.median(gain):.3f}"
    )


def likelihood() -> None:
    """The starts were chosen on other series than the 100 drawn here."""
    classic = srgm_jax.read(DATA / "classic_counts.csv")
    table = np.array([logliks(classic, f"phase_type_{order}") for order in ORDERS])
    wanted = pd.read_csv(DATA.parent / "reference" / "phase_type_loglik.csv")
    rows = wanted["model"].str.removeprefix("phase_type_").astype(int) - ORDERS[0]
    ours = table[rows, pd.Index(classic.names).get_indexer(wanted["project"])]
    print(f"Reference: {compared(ours, wanted['loglik'].to_numpy())}")
    print(f"Worse than the order below: {(np.diff(table, axis=0) < 0).sum()}")

    corpus = pd.read_parquet(DATA / "corpus.parquet").query("source in ('github', 'eclipse')")
    real = srgm_jax.read(corpus[["project", "time", "faults"]])
    real = real.take(np.random.default_rng(0).choice(len(real), 100, replace=False))
    for order in (2, 3, 5, 10):
        theirs = fit_baselines.pysrat(real, "phase_type", order)()
        print(
            f"Order {order}, other data: {compared(logliks(real, f'phase_type_{order}'), theirs)}"
        )


def speed() -> None:
    portfolio = simulate_portfolio(SERIES)
    sample, each = portfolio.take(np.arange(PYSRAT_SAMPLE)), {}

    def against(model: str, *theirs: float) -> np.ndarray:
        srgm_jax.fit(sample.take(np.arange(2)), model)
        seconds, table = timing.timed(lambda: srgm_jax.fit(portfolio, model))
        ratios = " and, for order 10 alone, ".join(f"{each / seconds:.1f}" for each in theirs)
        print(f"{model}: {1e3 * seconds / SERIES:.1f} ms each, pysrat ÷ table {ratios}")
        return table["loglik"].to_numpy()[:PYSRAT_SAMPLE]

    with patch.dict(os.environ, SRGM_THREADS="1"):
        for order in ORDERS:
            seconds, theirs = timing.timed(fit_baselines.pysrat(sample, "phase_type", order))
            each[order] = seconds * SERIES / PYSRAT_SAMPLE
            if order <= 5:
                print("   ", compared(against(f"phase_type_{order}", each[order]), theirs))
        # Order 10 is found by way of all the others, and so takes as long as choosing among them.
        against("phase_type", sum(each.values()), each[10])


def links() -> None:
    from pysrat.data import DMetricsData
    from pysrat.nhpp import multifactor

    data = [pd.read_csv(DATA / f"effort_{name}.csv") for name in ("musa", "printer")]
    series = [own.drop(columns="project") for each in data for _, own in each.groupby("project")]
    for link in ("logit", "probit", "cloglog"):
        model, ours, theirs = getattr(multifactor, f"MF{link.title()}NHPP"), [], []
        for own in series:
            metrics = own.drop(columns=["time", "faults"]).to_numpy(float)
            theirs.append(
                model().fit(DMetricsData.from_arrays(metrics=metrics, fault=own["faults"])).llf_
            )
            ours.append(srgm_jax.covariates(own, link, held_out=0).fits["loglik"].item())
        print(f"{link}: {compared(np.array(ours), np.array(theirs))}")


def metrics() -> None:
    """On the six modules of Tomcat 5 that come with pysrat."""
    from pysrat.data import NHPPData, SMetricsData
    from pysrat.nhpp import models
    from pysrat.nhpp.regression import fit_pr_nhpp

    folder = files("pysrat") / "datasets" / "smetrics"
    static = pd.read_csv(str(folder / "tomcat5_smetrics.csv"), index_col=0)
    data = {name: pd.read_csv(str(folder / f"tomcat5_{name}.csv")) for name in static.index}
    rows = pd.concat(data.values())
    time = np.concatenate([each["time"].cumsum() for each in data.values()])
    offsets = np.cumsum([0, *map(len, data.values())])
    portfolio = Portfolio.of_counts(list(data), offsets, time, rows["fault"].to_numpy())
    for baseline in ("exponential", "gamma"):
        for columns in (["LOC"], ["LOC", "Fn", "Ac"]):
            own = {
                name: getattr(models, fit_baselines.PYSRAT[baseline])().fit(
                    NHPPData.from_intervals(intervals=each["time"], counts=each["fault"])
                )
                for name, each in data.items()
            }
            given = SMetricsData.from_dataframe(static[columns], use_index_as_name=True)
            theirs = fit_pr_nhpp(own, given, reg="glm")["llf"]
            table = static[columns].rename_axis("project").reset_index()
            ours = srgm_jax.covariates(portfolio, baselines=baseline, metrics=table).fits
            print(f"{baseline} on {columns}: ours {ours['loglik'].sum():.4f}, pysrat {theirs:.4f}")


def change() -> None:
    """How often `change_p` is under 5%, in 500 series of 25 periods with about 150 faults."""
    kinds = {"counts": {}, "overdispersed": {"dispersion": 0.25}, "times": {"failure_times": True}}
    for factor in (1, 3):
        truth = {"a": 180, "b1": 0.07, "b2": 0.07 * factor, "tau": 10.0}
        for kind, how in kinds.items():
            portfolio = simulate_portfolio(
                500, periods=25, model="change_point", parameters=truth, **how
            )
            table = srgm_jax.fit(portfolio, "change_point,change_point_at_10")
            shares = (table["change_p"] < 0.05).groupby(table["model"]).mean()
            print(f"Rate times {factor}, {kind}: {shares.round(3).to_dict()}")


PARTS = {part.__name__: part for part in (likelihood, links, metrics, change, speed)}


def main() -> None:
    logging.getLogger("srgm_jax").setLevel(logging.ERROR)
    for part in sys.argv[1:] or PARTS:
        if part in ("likelihood", "links") and not DATA.is_dir():
            print(f"Skipped {part}: {DATA} is absent.")
            continue
        with warnings.catch_warnings(action="ignore"):
            PARTS[part]()


if __name__ == "__main__":
    main()
