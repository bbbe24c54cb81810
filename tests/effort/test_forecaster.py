"""The covariate methods in `forecast` and `backtest`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from srgm_jax import InputError, backtest, covariates, forecast

COUNTS = ["expected", "lower", "upper"]
ONE_CUT = {"horizon": 3, "models": "exponential", "origins": 1}


@pytest.mark.parametrize("method", ["elasticity", "effort_curve", "kernel"])
def test_forecast_is_that_for_unknown_effort(projects, method):
    options = {"baselines": "delayed_s", "columns": "manual_hours"}
    rows = forecast(projects, 5, effort=method, **options)
    assert set(rows["model"]) == {method}
    assert_allclose(
        rows[COUNTS], covariates(projects, method, horizon=5, **options).forecast[COUNTS]
    )


def test_backtest_equals_forecasts_from_the_cut(project):
    rows = backtest(project, effort="all", **ONE_CUT).set_index("model")
    assert len(rows) == 2 + 13 and rows["error"].notna().all()
    cut = int(rows["cut"].iloc[0])
    plan = project[cut : cut + 3].drop(columns="faults")
    for method in ("elasticity", "effort", "joint_kernel"):
        last = covariates(project[:cut], method, plans=plan).forecast.query("period == 3")
        assert_allclose(rows.loc[[method, f"{method}_planned"], COUNTS], last[COUNTS], rtol=1e-9)


def test_nothing_after_the_cut_reaches_a_forecast_but_the_planned_effort(project):
    def expected(series):
        return backtest(series, effort="elasticity,kernel", **ONE_CUT).set_index("model")[
            "expected"
        ]

    later = project["time"] > backtest(project, **ONE_CUT)["cut"][0]
    before = expected(project)
    assert before.equals(expected(project.assign(faults=project["faults"] + 9 * later)))
    after = expected(project.assign(manual_hours=project["manual_hours"] + 20 * later))
    assert list(before.index[before != after]) == ["elasticity_planned", "kernel_planned"]


def test_each_series_has_its_own_status_and_message(project):
    others = [
        project.assign(project="flat", manual_hours=5),
        project[["time", "faults"]].assign(project="bare"),
        project[:1].assign(project="tiny"),
        pd.DataFrame({"project": "times", "failure_time": np.arange(1.0, 20) ** 2}),
    ]
    mixed = pd.concat([project, *others])
    rows = forecast(mixed, 1, effort="elasticity").drop_duplicates("project").set_index("project")
    assert "'manual_hours' is constant" in rows["message"]["flat"]
    assert "baseline alone" in rows["message"]["bare"]
    assert "need counts per period" in rows["message"]["times"]
    assert list(rows["status"][["tiny", "times"]]) == ["too_little_data", "failed"]
    assert forecast(others[1], 1, effort="elasticity")["expected"][0] == rows["expected"]["bare"]
    scores = backtest(mixed, effort="elasticity", **ONE_CUT).query("project == 'simulated_gateway'")
    assert_frame_equal(scores, backtest(project, effort="elasticity", **ONE_CUT))


@pytest.mark.parametrize(
    "options, complaint",
    [
        ({"effort": "all"}, "takes one method"),
        ({"effort": "kernal"}, "Did you mean 'kernel'"),
        ({"effort": "kernel", "models": "weibull"}, "with baselines"),
        ({"columns": "manual_hours"}, "are for effort"),
    ],
)
def test_bad_options(project, options, complaint):
    with pytest.raises(InputError, match=complaint):
        forecast(project, 3, **options)


def test_commands(srgm, examples):
    source, flags = examples / "effort_simulated.csv", ["--horizon", 3, "--effort", "elasticity"]
    assert "by elasticity" in " ".join(srgm("forecast", source, *flags).out.split())
    scores = srgm("backtest", source, *flags, "--models", "exponential", "--out", "-")
    assert "elasticity_planned" in scores.out
