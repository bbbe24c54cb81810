import numpy as np
import pytest
from scipy import stats

import srgm_jax
from srgm_jax import InputError
from srgm_jax.data.simulate import simulate_portfolio

CURVE = {"model": "exponential", "parameters": {"a": 200, "b": 0.1}, "periods": 10}
MEANS = np.diff(200 * -np.expm1(-0.1 * np.arange(11)))


@pytest.mark.parametrize("dispersion", [0, 0.2])
def test_counts_have_the_curves_mean_and_the_stated_variance(dispersion):
    counts = simulate_portfolio(5000, dispersion=dispersion, **CURVE).faults.reshape(-1, 10)
    np.testing.assert_allclose(counts.mean(axis=0), MEANS, rtol=0.03)
    np.testing.assert_allclose(counts.var(axis=0), MEANS + dispersion * MEANS**2, rtol=0.1)


def test_failure_times_follow_the_curve():
    portfolio = simulate_portfolio(50, failure_times=True, **CURVE)
    assert portfolio.totals.mean() == pytest.approx(MEANS.sum(), rel=0.04)
    assert stats.kstest(portfolio.time, stats.truncexpon(1, scale=10).cdf).pvalue > 0.01
    assert (np.diff(portfolio.take([7]).time) > 0).all()


def test_the_table_is_seeded_and_labelled():
    table = srgm_jax.simulate(3, seed=5)
    assert table.equals(srgm_jax.simulate(3, seed=5))
    assert not table.equals(srgm_jax.simulate(3, seed=6))
    assert table["project"].str.startswith("simulated_").all()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"periods": 10**9}, "at most"),
        ({"model": "weibull", "parameters": {"a": 1}}, "a, shape, scale"),
        ({**CURVE, "parameters": {"a": -5, "b": 1}}, "rising"),
        ({"dispersion": -1}, "dispersion"),
    ],
)
def test_bad_settings_are_named(settings, words):
    with pytest.raises(InputError, match=words):
        srgm_jax.simulate(2, **settings)
