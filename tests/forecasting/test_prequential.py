import numpy as np
import pandas as pd
import pytest
from scipy import stats

import srgm_jax
from srgm_jax.catalogue.registry import resolve
from srgm_jax.data.portfolio import Portfolio
from srgm_jax.data.simulate import simulate_portfolio

DS1, TIMES = "configs/data/ds1.csv", "configs/data/example_failure_times.csv"


def test_each_failure_is_predicted_from_those_before():
    table = srgm_jax.backtest(TIMES, models="constant,jelinski_moranda", prequential=True)
    t, rows = srgm_jax.read(TIMES).time, dict(list(table.groupby("model")))
    known = np.arange(len(t) // 2, len(t))
    steady = stats.expon(scale=t[known - 1] / known)
    u, scores = steady.cdf(t[known] - t[known - 1]), steady.logpdf(t[known] - t[known - 1])
    own, test = rows["constant"], stats.kstest(u, "uniform")
    np.testing.assert_allclose(own[["u", "log_score"]].T, [u, scores], rtol=1e-9)
    np.testing.assert_allclose(own[["u_distance", "u_p"]].iloc[0], [test.statistic, test.pvalue])
    np.testing.assert_allclose(own["u_share"], stats.rankdata(u) / len(u))
    ratio = np.cumsum(scores - rows["combination"]["log_score"].to_numpy())
    np.testing.assert_allclose(own["log_ratio"], ratio, atol=1e-9)
    assert (rows["naive"]["status"] == "failed").all()

    fit = srgm_jax.fit(pd.DataFrame({"failure_time": t[:-1]}), "jelinski_moranda").iloc[0]
    wait = stats.expon(scale=1 / (fit["phi"] * (fit["n"] - len(t) + 1)))
    last = rows["jelinski_moranda"].iloc[-1]
    assert [last["u"], last["log_score"]] == pytest.approx(
        [wait.cdf(t[-1] - t[-2]), wait.logpdf(t[-1] - t[-2])]
    )


def test_the_futures_density_is_the_fall_of_its_reliability():
    future = srgm_jax.Study(TIMES).future(resolve("constant,exponential"))
    before, after = future.reliability(500.0, np.array([[519.99, 520.01]]))[0]
    assert future.density(500.0, 520.0).item() == pytest.approx((before - after) / 0.02, rel=1e-5)


@pytest.mark.parametrize("failure_times", [False, True])
def test_the_true_model_has_uniform_u_and_a_wrong_one_has_not(failure_times):
    truth = {"model": "exponential", "parameters": {"a": 150, "b": 0.04}}
    portfolio = simulate_portfolio(8, periods=60, failure_times=failure_times, **truth)
    table = srgm_jax.backtest(portfolio, models="exponential,constant", prequential=True)
    right, wrong = (table[table["model"] == name] for name in ("exponential", "constant"))
    assert (
        stats.kstest(right["u"], "uniform").pvalue
        > 0.01
        > stats.kstest(wrong["u"], "uniform").pvalue
    )
    assert (
        right.groupby("project")["log_ratio"].last().sum()
        > 50 + wrong.groupby("project")["log_ratio"].last().sum()
    )


def test_short_series_keep_a_row_and_batch_mates_change_nothing(srgm):
    short = Portfolio.of_counts(["one", "none"], np.array([0, 1, 1]), np.ones(1), np.array([4.0]))
    given = {"models": "exponential", "prequential": True}
    table = srgm_jax.backtest(
        Portfolio.concat([short, srgm_jax.read(DS1), srgm_jax.read(TIMES)]), **given
    )
    assert list(table["status"][:4]) == ["too_little_data"] * 4
    alone = pd.concat(
        [srgm_jax.backtest(each, **given) for each in (DS1, TIMES)], ignore_index=True
    )
    pd.testing.assert_frame_equal(table[4:].reset_index(drop=True), alone, check_exact=True)
    assert "log ratio" in srgm("backtest", TIMES, "--models", "exponential", "--prequential").out
    assert srgm("backtest", DS1, "--prequential", "--horizon", 2).code == 2
