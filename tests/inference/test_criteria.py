"""AICc, EIC, the prediction error, and least squares."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import srgm_jax
from srgm_jax.data.simulate import simulate_portfolio

DS1, TIMES = "configs/data/ds1.csv", "configs/data/example_failure_times.csv"
CURVES = {
    "exponential": (lambda t, a, b: a * -np.expm1(-b * t), ["a", "b"]),
    "weibull": (lambda t, a, c, s: a * -np.expm1(-((t / s) ** c)), ["a", "shape", "scale"]),
}


def test_aicc_needs_two_spare_observations():
    assert srgm_jax.fit(DS1, "exponential")["aicc"][0] == pytest.approx(118.438 + 12 / 22, abs=1e-3)
    assert srgm_jax.fit(pd.read_csv(DS1)[:3], "exponential")["aicc"].isna().all()


def test_eic_is_near_aic_for_a_regular_model_whatever_the_batch():
    portfolio = simulate_portfolio(
        3, periods=25, model="exponential", parameters={"a": 900, "b": 0.1}
    )
    table = srgm_jax.fit(portfolio, "exponential,constant", draws=1000)
    # The constant rate is wrong, but draws from it still flatter a refit by one parameter.
    assert ((table["eic"] - table["aic"]).abs() < 4 * table["eic_error"]).all()
    assert table["eic_error"].between(0.05, 0.2).all()
    alone = srgm_jax.fit(portfolio.take([2]), "exponential,constant", draws=1000)
    assert list(alone["eic"]) == list(table["eic"][4:])


def test_the_prediction_error_is_rinsakas(shared):
    data = pd.read_csv(shared / "data" / "effort_musa.csv").query("project == 'musa_14_weeks'")
    table = srgm_jax.fit(data, "exponential,delayed_s", holdout=5 / 14)
    assert list(table["pse"]) == pytest.approx([2.00, 16.93], abs=0.005)


@pytest.mark.parametrize("source", [DS1, TIMES])
@pytest.mark.parametrize("model", CURVES)
def test_least_squares_match_scipy(source, model):
    (curve, names), data = CURVES[model], srgm_jax.read(source)
    likely, row = (
        srgm_jax.fit(source, model, loss=x).iloc[0] for x in ("likelihood", "least_squares")
    )
    seen, start = data.faults.cumsum(), likely[names].to_numpy(float)
    wanted = optimize.curve_fit(curve, data.time, seen, start, ftol=1e-14, xtol=1e-14)[0]
    np.testing.assert_allclose(row[names].to_numpy(float), wanted, rtol=1e-5)
    assert row["mse"] == pytest.approx(np.mean((curve(data.time, *wanted) - seen) ** 2))
    assert row["loglik"] < likely["loglik"]
    assert row.filter(regex="_se$").isna().all()
    if source == DS1:
        means = np.diff(curve(data.time, *wanted), prepend=0)
        assert row["loglik"] == pytest.approx(
            stats.poisson.logpmf(data.faults, means).sum(), abs=1e-4
        )


def test_least_squares_at_a_limit_and_where_they_are_not_offered():
    data = pd.DataFrame({"time": [1, 2, 3, 4, 5], "faults": [1, 2, 4, 8, 16]})
    table = srgm_jax.fit(data, "exponential,phase_type_2", loss="least_squares")
    assert list(table["status"]) == ["boundary", "failed"]
    assert table["total_faults"][0] == np.inf
    assert "maximum likelihood only" in table["message"][1]
    with pytest.raises(srgm_jax.InputError, match="EIC needs"):
        srgm_jax.fit(data, loss="least_squares", draws=50)
