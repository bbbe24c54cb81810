import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import least_squares
from scipy.special import ndtr

import srgm_jax
from srgm_jax.upgrade_planning.estimate import METHODS, estimate
from srgm_jax.upgrade_planning.histories import History
from srgm_jax.upgrade_planning.process import Process

CURVES = {
    "exponential": lambda x: 1 - np.exp(-x),
    "s_shaped": lambda x: 1 - (1 + x) * np.exp(-x),
}
SHARES, RATES = np.array([0.5, 0.3, 0.2]), np.array([0.03, 0.06, 0.15])


def process(shape, sizes, rates, sigma):
    one = np.ones(1)
    return Process(shape, 200 * one, 0 * one, sigma * one, np.array([0, len(sizes)]), sizes, rates)


def history(log_steps, shares=(1.0,)):
    """From each component's steps in ln S, (components, periods), without rounding."""
    total = 200 * np.exp(np.append(0, log_steps.sum(axis=0).cumsum()))
    counts = np.diff(total) * log_steps / log_steps.sum(axis=0)
    time = np.arange(log_steps.shape[1]) + 1.0
    return History("p", known=200, time=time, counts=counts, shares=np.array(shares))


@pytest.mark.parametrize("shape", CURVES)
def test_measures_match_a_simulation_of_the_ito_equation(shape):
    random, sigma, step = np.random.default_rng(0), 0.05, 0.05
    time = np.arange(701) * step
    growth = SHARES @ CURVES[shape](RATES[:, None] * time)
    paths, kept = np.full(20_000, 200.0), {}
    for number, gain in enumerate(np.diff(growth), 1):
        noise = sigma * np.sqrt(step) * random.standard_normal(len(paths))
        paths = kept[number] = paths * (1 + gain + sigma**2 * step / 2 + noise)
        kept.pop(number - 121, None)
    model, at = process(shape, SHARES, RATES, sigma), kept[600]
    assert model.mean(30.0) == pytest.approx(at.mean(), rel=0.007)
    assert model.variance(30.0) == pytest.approx(at.var(), rel=0.04)
    for share in (0.05, 0.95):
        assert model.quantile(30.0, share) == pytest.approx(np.quantile(at, share), rel=0.015)
    assert ndtr(model.stall_score(30.0, 5.0)) == pytest.approx(np.mean(kept[700] <= at), abs=0.01)
    slope = (kept[620].mean() - kept[580].mean()) / 2
    assert np.exp(model.log_intensity(30.0)) == pytest.approx(slope, rel=0.06)
    exact = model.paths(np.array([[10.0, 30.0]]), random.standard_normal((20_000, 1, 2)))
    assert stats.ks_2samp(exact[:, 0, 1], at).pvalue > 0.01


def test_the_corrected_probability():
    model = process("exponential", np.ones(1), np.array([0.03]), 0.03)
    assert ndtr(model.stall_score(53.0, 5.0)) == pytest.approx(0.336, abs=5e-4)


@pytest.mark.parametrize("shape", CURVES)
def test_the_likelihood_recovers_parameters(shape):
    random, gains = np.random.default_rng(1), np.diff(2.5 * CURVES[shape](0.05 * np.arange(121)))
    paths = [history((gains + random.normal(0, 0.01, 120))[None]) for _ in range(100)]
    [fits] = estimate(paths, shape, ["likelihood"], None)
    found = fits.process
    assert [found.size.mean(), found.rate.mean(), found.sigma.mean()] == pytest.approx(
        [2.5, 0.05, 0.01], rel=0.025
    )
    assert fits.identified.all()
    steps = np.diff(np.log(np.append(200, paths[0].total)))
    mean = np.diff(found.size[0] * CURVES[shape](found.rate[0] * np.arange(121)))
    assert fits.loglik[0] == pytest.approx(stats.norm.logpdf(steps, mean, found.sigma[0]).sum())


@pytest.mark.parametrize("shape", CURVES)
@pytest.mark.parametrize("scale", [None, 2.5])
def test_least_squares_recovers_a_mean_curve_and_matches_scipy(shape, scale):
    def log_mean(rate, variance, size=2.5):
        return size * CURVES[shape](rate * np.arange(121)) + variance * np.arange(121) / 2

    gains = np.diff(log_mean(0.05, 0.08**2))
    noisy = history((gains + np.random.default_rng(2).normal(0, 0.005, 120))[None])
    [fits] = estimate([history(gains[None]), noisy], shape, ["least_squares"], scale)
    found = fits.process
    assert [found.size[0], found.rate[0], found.sigma[0]] == pytest.approx([2.5, 0.05, 0.08], 1e-5)
    start = [0.05, 0.006] + [2.5] * (scale is None)
    peer = least_squares(
        lambda x: 200 * np.exp(log_mean(*x)[1:]) - noisy.total, start, bounds=(0, 9), x_scale=start
    )
    assert fits.mse[1] == pytest.approx(2 * peer.cost / 120, rel=1e-6)


@pytest.mark.parametrize("shape", CURVES)
def test_component_rates_are_recovered_from_counts(shape):
    random, rows = np.random.default_rng(3), []
    gains = np.diff(3 * SHARES[:, None] * CURVES[shape](RATES[:, None] * np.arange(41)))
    for number in range(30):
        steps = np.abs(gains + 0.002 * np.sqrt(SHARES)[:, None] * random.standard_normal((3, 40)))
        counts = pd.DataFrame(np.round(50 * history(steps).counts.T), columns=list("abc"))
        counts = counts.assign(project=f"p{number}", time=counts.index + 1)
        rows.append(counts.melt(["project", "time"], var_name="component", value_name="faults"))
    model = {
        "known_faults": 10_000,
        "shares": dict(zip("abc", SHARES, strict=True)),
        "shape": shape,
    }
    tables = srgm_jax.upgrade(pd.concat(rows), {"model": model}, by="component")
    fitted = tables.components[tables.components["method"] == "likelihood"]
    assert list(fitted.groupby("component")["rate"].mean()) == pytest.approx(RATES, rel=0.02)
    assert list(fitted.groupby("component")["size"].mean()) == pytest.approx(3 * SHARES, rel=0.02)

    totals = pd.concat(rows).groupby(["project", "time"], as_index=False)["faults"].sum()
    blind = srgm_jax.upgrade(totals, {"model": model}).components
    assert len(blind) == 180 and not blind["identified"].any() and blind["rate"].isna().all()


def test_steady_growth_is_a_limit_and_noise_identifies_nothing():
    steady = history(np.linspace(0.02, 0.03, 30)[None])
    noisy = history(np.abs(np.random.default_rng(5).normal(0, 0.05, (1, 30))))
    for fits in estimate([steady, noisy], "exponential", METHODS, None):
        assert fits.limit[0] == -1 and not fits.identified.any()
