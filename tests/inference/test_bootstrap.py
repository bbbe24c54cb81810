import numpy as np
import pytest

import srgm_jax
from srgm_jax import Study
from srgm_jax.catalogue.registry import resolve
from srgm_jax.core.errors import InputError
from srgm_jax.data import seeding
from srgm_jax.data.portfolio import Portfolio
from srgm_jax.data.simulate import simulate_portfolio
from srgm_jax.inference import bootstrap as module
from srgm_jax.inference.bootstrap import bootstrap
from srgm_jax.inference.parameters import reported


def fitted(portfolio, model="exponential"):
    return Study(portfolio).fits(resolve(model)).estimates[0]


def simulated(**settings):
    return simulate_portfolio(
        3, model="exponential", parameters={"a": 400, "b": 0.08}, periods=30, **settings
    )


@pytest.mark.parametrize("failure_times", [False, True])
def test_draws_scatter_as_the_observed_information_says(failure_times):
    portfolio = simulated(failure_times=failure_times)
    estimates = fitted(portfolio)
    draws = bootstrap(portfolio, estimates, 600).parameters().reshape(2, 3, 600)
    shown = reported(estimates)
    np.testing.assert_allclose(draws.mean(axis=2), shown.values[:2], rtol=0.02)
    np.testing.assert_allclose(draws.std(axis=2), shown.errors[:2], rtol=0.12)


def test_dispersion_multiplies_the_variance():
    portfolio = simulated()
    dispersion = np.array([1.0, 4.0, 9.0])
    totals = bootstrap(portfolio, fitted(portfolio), 1000, dispersion=dispersion).faults
    ratio = totals.reshape(3, -1).var(axis=1) / portfolio.totals
    np.testing.assert_allclose(ratio, dispersion, rtol=0.15)


def test_draws_follow_the_series_and_the_seed(monkeypatch):
    monkeypatch.setattr(module, "_CHUNK_ROWS", 2000)
    empty = Portfolio.of_counts(["empty"], np.array([0, 2]), np.array([1.0, 2.0]), np.zeros(2))
    portfolio = Portfolio.concat([simulated(), empty, simulated(failure_times=True)])
    whole = bootstrap(portfolio, fitted(portfolio), 40).parameters().reshape(2, 7, 40)
    part = portfolio.take(np.array([5, 1]))
    alone = bootstrap(part, fitted(part), 40).parameters().reshape(2, 2, 40)
    np.testing.assert_array_equal(alone, whole[:, [5, 1]])
    assert np.isnan(whole[:, 3]).all()
    other = bootstrap(part, fitted(part), 40, seed=1).parameters().reshape(2, 2, 40)
    assert (other != alone).mean() > 0.9


def test_sparse_draws_are_kept():
    sparse = Portfolio.of_counts(["a"], np.array([0, 5]), np.arange(1.0, 6), [2, 1, 0, 0, 0])
    curves = bootstrap(sparse, fitted(sparse), 200)
    assert np.isfinite(curves.faults).all()
    assert (curves.faults < 2).any()


def test_keys_ignore_the_name_and_the_unit_of_time():
    def key(name, unit, last):
        time = unit * np.arange(1.0, 4)
        series = Portfolio.of_counts([name], np.array([0, 3]), time, [5, 3, last])
        return seeding.series_keys(series, 0, "test")

    assert key("a", 1, 1) == key("b", 3600, 1) != key("a", 1, 2)


@pytest.mark.parametrize("settings", [{"draws": 0}, {"draws": 2.5}, {"draws": 10**9}, {"seed": -1}])
def test_bad_settings_are_refused(settings):
    with pytest.raises(InputError):
        srgm_jax.intervals(simulated(), "exponential", method="bootstrap", **settings)
