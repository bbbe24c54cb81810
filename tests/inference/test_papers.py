"""The tables of Yamada and Miki, and the best known log-likelihoods of the classic series."""

from decimal import Decimal

import mpmath as mp
import numpy as np
import pandas as pd
import pytest

import srgm_jax
from srgm_jax import Study
from srgm_jax.catalogue.registry import resolve

DS1 = {
    "exponential": "a 142.315 b 0.1246 loglik -57.219 aic 118.438 mse 35.52",
    "imperfect_exponential": "a 76.176 b 0.3302 lambda 2.3938 loglik -53.766 aic 113.532 mse 13.86",
    "power_law": "alpha 31.987 beta 0.4496 loglik -55.358 aic 114.715 mse 39.11",
    "log_poisson": "lambda0 36.661 theta 0.02265 loglik -52.024 aic 108.047 mse 6.873",
    "delayed_s": "loglik -94.604",
    "imperfect_delayed_s": "loglik -58.520",
}
DS5 = {
    "exponential": "a 1347.84 b 0.1240 loglik -138.87 aic 281.747 mse 1682.3",
    "imperfect_exponential": (
        "a 471.167 b 0.4250 lambda 44.509 loglik -119.62 aic 245.233 mse 467.64"
    ),
    "power_law": "alpha 231.73 beta 0.5877 loglik -130.97 aic 265.934 mse 1044.3",
    "log_poisson": "lambda0 237.30 theta 0.00173 loglik -121.53 aic 247.059 mse 719.5",
}


def assert_as_printed(row, printed):
    """Each figure, to one unit of its last digit."""
    words = printed.split()
    assert row["status"] == "converged"
    for name, figure in zip(words[::2], words[1::2], strict=True):
        unit = 10.0 ** Decimal(figure).as_tuple().exponent
        assert row[name] == pytest.approx(float(figure), abs=unit), name


@pytest.mark.parametrize("model", DS1)
def test_ds1(model):
    assert_as_printed(srgm_jax.fit("configs/data/ds1.csv", model).iloc[0], DS1[model])


@pytest.mark.parametrize("optimizer", ["lbfgs", "adam"])
@pytest.mark.parametrize("model", ["exponential", "imperfect_exponential"])
def test_ds1_by_the_other_optimisers(model, optimizer):
    row = srgm_jax.fit("configs/data/ds1.csv", model, optimizer=optimizer).iloc[0]
    assert_as_printed(row, DS1[model])


@pytest.fixture(scope="module")
def classic(shared):
    return srgm_jax.read([shared / "data" / f"classic_{kind}.csv" for kind in ("counts", "times")])


@pytest.fixture(scope="module")
def compared(shared, classic):
    reference = pd.read_csv(shared / "reference" / "loglik.csv")
    table = srgm_jax.fit(classic).merge(reference, on=["project", "model"], suffixes=("", "_known"))
    return table.assign(gain=table["loglik"] - table["loglik_known"])


@pytest.mark.parametrize("model", DS5)
def test_ds5(compared, model):
    row = compared.set_index(["project", "model"]).loc["faults_1138", model]
    assert_as_printed(row, DS5[model])


def test_all_578_reference_values_are_reached(compared):
    assert len(compared) == 578
    assert (compared["gain"] > -1e-4).all()
    assert (compared.loc[compared["interior"], "gain"] < 1e-4).all()


def test_a_total_that_runs_off_is_never_a_large_number(compared):
    total = compared["total_faults"]
    assert total.notna().all()
    assert (np.isinf(total) | (total <= 10_001 * compared["faults"])).all()


# The textbook F, up to a factor, a hair inside the limit whose other coordinate is x.
HAIR = mp.mpf("1e-14")
NEAR_LIMIT = {
    "log_normal": lambda u, x: mp.ncdf((mp.log(u) - x / HAIR) * mp.sqrt(HAIR)),
    "frechet": lambda u, x: mp.exp(-mp.exp(x) / HAIR * u**-HAIR),
    "truncated_normal": lambda u, x: -mp.ncdf((x / HAIR - u) * mp.sqrt(HAIR)),
    "truncated_gumbel_min": lambda u, x: -mp.exp(-mp.expm1(x) / HAIR * mp.exp(HAIR * u)),
}


def exact_loglik(series, curve):
    total, span = int(series.totals[0]), mp.mpf(series.end[0])
    at = [curve(mp.mpf(t) / span) for t in series.time]
    start = 0 if at[0] > 0 else curve(0)
    scale = total / (curve(mp.mpf(1)) - start)
    if series.is_times[0]:
        rates = (mp.diff(curve, mp.mpf(t) / span) / span for t in series.time)
        return sum(mp.log(scale * rate) for rate in rates) - total
    terms = zip(series.faults, at, [start, *at], strict=False)
    return sum(x * mp.log(scale * (b - a)) - mp.loggamma(x + 1) for x, b, a in terms) - total


def test_mpmath_confirms_each_value_above_the_reference(compared, classic):
    higher = compared[compared["gain"] > 1e-4]
    assert len(higher)
    for row in higher.itertuples():
        series = classic.take(np.flatnonzero(classic.names == row.project))
        x, limit = Study(series).fits(resolve(row.model)).estimates[0].curves.shape[:, 0]
        assert limit == 0
        with mp.workdps(60):
            exact = exact_loglik(series, lambda u: NEAR_LIMIT[row.model](u, mp.mpf(x)))  # noqa: B023
        assert row.loglik == pytest.approx(float(exact), abs=1e-7)
