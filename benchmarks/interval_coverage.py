"""How often intervals hold the truth, and how often tests raise a false alarm.

Name the parts to run (profile, bootstrap, goodness, verdicts, answers), or none for all.
"""

import logging
import sys
from dataclasses import replace

import numpy as np
import pandas as pd

import srgm_jax
from srgm_jax.data.portfolio import Portfolio
from srgm_jax.data.simulate import simulate_portfolio
from srgm_jax.inference import trend
from srgm_jax.inference.trend import verdicts

# Near the fits to Musa's System 1: about 140 faults in 25 periods.
PAPER = {
    "exponential": {"a": 142, "b": 0.125},
    "delayed_s": {"a": 137, "b": 0.284},
    "imperfect_exponential": {"a": 76, "b": 0.33, "lambda": 2.4},
    "imperfect_delayed_s": {"a": 62, "b": 0.97, "lambda": 2.95},
    "power_law": {"alpha": 32, "beta": 0.45},
    "log_poisson": {"lambda0": 36.7, "theta": 0.0226},
}
SETTINGS = {
    "counts": {},
    "failure times": {"failure_times": True},
    "overdispersed": {"dispersion": 0.25},
    "first 8 periods": {"periods": 8},
}


def drawn(model: str, count: int, **settings) -> Portfolio:
    settings = {"periods": 25, "parameters": PAPER[model], **settings}
    return simulate_portfolio(count, model=model, **settings)


def show(title: str, rows: dict) -> None:
    table = 100 * pd.DataFrame.from_dict(rows, orient="index")
    print(f"{title}\n{table.to_string(float_format='%.1f', na_rep='')}\n")


def parameters(method: str, count: int, settings: list[str]) -> None:
    rows: dict[str, dict[str, float]] = {}
    for model, truth in PAPER.items():
        for setting in settings:
            portfolio = drawn(model, count, **SETTINGS[setting])
            table = srgm_jax.intervals(portfolio, model, method=method, draws=200)
            held = table["parameter"].map(truth).between(table["lower"], table["upper"])
            for name, share in held.groupby(table["parameter"], sort=False).mean().items():
                rows.setdefault(f"{model} {name}", {})[setting] = share
    show(f"90% {method} intervals that hold the true value, % of {count:,}", rows)


def goodness(count: int = 400) -> None:
    trials = {
        **{name: drawn("exponential", count, **given) for name, given in SETTINGS.items()},
        "really delayed_s": drawn("delayed_s", count),
        "really log_poisson": drawn("log_poisson", count),
    }
    rows = {}
    for name, portfolio in trials.items():
        table = srgm_jax.goodness(portfolio, "exponential")
        rows[name] = (table[["distance_p", "dispersion_p"]] <= 0.05).mean().to_dict()
    show(f"Tests that reject `exponential` at the 5% level, % of {count}", rows)


def swinging(portfolio: Portfolio, rate: float, correlation: float) -> Portfolio:
    """A steady rate times a log-normal factor that carries over from period to period."""
    random = np.random.default_rng(0)
    logs = random.normal(0, 0.6, (len(portfolio), portfolio.lengths[0]))
    for period in range(1, logs.shape[1]):
        logs[:, period] *= np.sqrt(1 - correlation**2)
        logs[:, period] += correlation * logs[:, period - 1]
    return replace(portfolio, faults=random.poisson(rate * np.exp(logs.ravel())).astype(float))


def trends(count: int = 2000) -> None:
    def steady(rate: float, **settings) -> Portfolio:
        settings = {"periods": 60, "parameters": {"lambda": rate}, **settings}
        return simulate_portfolio(count, model="constant", **settings)

    def falling(**settings) -> Portfolio:
        return drawn("exponential", count, periods=60, parameters={"a": 600, "b": 0.02}, **settings)

    trials = {
        "steady": steady(10),
        "steady, sparse": steady(0.3),
        "steady, failure times": steady(2, failure_times=True),
        "steady, overdispersed": steady(10, dispersion=1),
        "steady, overdispersed, 8 periods": steady(10, dispersion=1, periods=8),
        "steady, rare bursts": steady(10, dispersion=10),
        "steady, correlation 0.5": swinging(steady(10), 10, 0.5),
        "steady, correlation 0.8": swinging(steady(10), 10, 0.8),
        "falling to 30%": falling(),
        "falling to 30%, overdispersed": falling(dispersion=0.5),
    }
    rows = {}
    for name, portfolio in trials.items():
        words = {
            "verdict": verdicts(portfolio).words,
            "Laplace": trend.verdict(trend.laplace(portfolio)),
        }
        rows[name] = {
            test: np.isin(said, [trend.IMPROVING, trend.WORSE]).mean()
            for test, said in words.items()
        }
    show(f"Series that are said to have a trend, % of {count:,}", rows)


def answers(count: int = 300) -> None:
    a, b = PAPER["exponential"].values()
    rate = a * b * np.exp(-25 * b)
    truth = {
        "remaining": np.random.default_rng(0).poisson(rate / b, count),
        "intensity": rate,
        "reliability": np.exp(rate / b * np.expm1(-b)),
        "time_to_intensity": np.log(rate / 0.2) / b,
    }
    rows = {}
    for setting in ("counts", "overdispersed"):
        portfolio = drawn("exponential", count, **SETTINGS[setting])
        for models in ("exponential", "all"):
            table = srgm_jax.answers(portfolio, models=models, target_intensity=0.2)
            rows[f"{setting}, {models}"] = {
                name: ((table[f"{name}_lower"] <= value) & (value <= table[f"{name}_upper"])).mean()
                for name, value in truth.items()
            }
    show(f"90% intervals of answers that hold, on `exponential` data, % of {count}", rows)


def main() -> None:
    logging.getLogger("srgm_jax").setLevel(logging.ERROR)
    parts = {
        "profile": lambda: parameters("profile", 1000, list(SETTINGS)),
        "bootstrap": lambda: parameters("bootstrap", 500, ["counts"]),
        "goodness": goodness,
        "verdicts": trends,
        "answers": answers,
    }
    for name in sys.argv[1:] or parts:
        parts[name]()


if __name__ == "__main__":
    main()
