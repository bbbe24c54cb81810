from dataclasses import fields

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.stats import norm

import srgm_jax

DATA = "configs/data/simulated_components.csv"
MODEL = {"known_faults": 216, "shares": [1.5, 0.5], "rates": [0.02, 0.08], "sigma": 0.02}
EFFORT = {
    "fix_per_fault": 1,
    "maintain_per_fault": 2.28,
    "maintain_per_period": 1.28,
    "previous_cycle": 137,
    "new_share": 0,
    "past_versions": 1,
}


def growth(model, time):
    x = np.multiply.outer(time, model["rates"])
    return (1 - (1 + x * (model.get("shape") == "s_shaped")) * np.exp(-x)) @ model["shares"]


def effort(model, terms, time):
    m0, m1, m2, t0, c, u = (terms[key] for key in EFFORT)

    def mean(t):
        return model["known_faults"] * np.exp(growth(model, t) + model["sigma"] ** 2 * t / 2)

    return (
        m0 * mean(time)
        + m1 * (mean(t0) - mean(time))
        + m2 * time
        + (1 - c) * np.exp((time - t0) / u)
    )


def probability(model, time, step=5):
    return norm.cdf((growth(model, time) - growth(model, time + step)) / model["sigma"] / step**0.5)


def plan(model=MODEL, sections=None, **terms):
    config = {"model": model, "effort": EFFORT | terms, **(sections or {})}
    return srgm_jax.upgrade(config=config).plans.iloc[0]


@given(
    st.sampled_from(["exponential", "s_shaped"]),
    st.floats(0, 0.1),
    st.fixed_dictionaries(
        {
            "maintain_per_fault": st.floats(0.5, 5),
            "maintain_per_period": st.floats(0.01, 40),
            "previous_cycle": st.floats(5, 200),
            "new_share": st.floats(0, 0.99),
            "past_versions": st.integers(1, 20),
        }
    ),
)
def test_the_upgrade_time_matches_brute_force(shape, sigma, terms):
    model, terms = MODEL | {"shape": shape, "sigma": sigma}, EFFORT | terms
    row, time = plan(model, **terms), np.linspace(0, 600, 30_001)
    efforts = effort(model, terms, time)
    assert row["upgrade_time"] == pytest.approx(time[efforts.argmin()], abs=0.02)
    assert row["effort"] == pytest.approx(effort(model, terms, row["upgrade_time"]), abs=1e-6)
    parts = row["fix_effort"] + row["maintenance_effort"] + row["penalty"]
    assert row["effort"] == pytest.approx(parts, abs=1e-6)


def test_the_penalty_does_not_overflow():
    long = plan(MODEL | {"sigma": 1e-3}, previous_cycle=1e6, maintain_per_period=0)
    assert long["upgrade_time"] == pytest.approx(1e6, rel=1e-4) and np.isfinite(long["effort"])
    # Here the data run 3,000 periods past the previous cycle, where the penalty is exp(3000).
    data = pd.DataFrame({"time": np.arange(1, 31) * 100, "faults": 60 - np.arange(30)})
    tables = srgm_jax.upgrade(data, {"effort": {"previous_cycle": 150}})
    assert (tables.plans["wait"] == 0).all() and np.isfinite(tables.plans["effort"]).all()
    assert tables.efforts["effort"].notna().all() and np.isinf(tables.efforts["effort"]).any()


@pytest.mark.parametrize(("sigma", "terms"), [(0.02, {"new_share": 1}), (1.5, {})])
def test_effort_without_a_floor_has_no_best_time(sigma, terms):
    row = plan(MODEL | {"sigma": sigma}, **terms)
    assert row["upgrade_time"] == np.inf and "falls without end" in row["recommendation"]


@pytest.mark.parametrize("shape", ["exponential", "s_shaped"])
def test_the_previous_probability_is_carried_over(shape):
    model = MODEL | {"shape": shape}
    before = {"known_faults": 90, "shares": [1.0], "rates": [0.05], "sigma": 0.03}
    sections = {"previous": before | {"previous_cycle": 50}, "policy": {"step": 5}}
    row, time = plan(model, sections), np.linspace(0, 100, 100_001)
    before |= {"shape": shape}
    best = time[effort(before, EFFORT | {"previous_cycle": 50}, time).argmin()]
    assert row["target_probability"] == pytest.approx(probability(before, best), rel=1e-3)
    reached = brentq(lambda t: probability(model, t) - row["target_probability"], 40, 900)
    assert row["target_time"] == pytest.approx(reached)
    assert row["imperfect_debugging"] == pytest.approx(probability(model, row["upgrade_time"]))
    assert plan(model, {"policy": {"target_probability": 0.5}})["target_time"] == np.inf


def test_a_release_as_its_own_predecessor_reaches_the_target_at_its_best_time():
    known = {"known_faults": 200, "previous_cycle": 90}
    config = {"model": {"known_faults": 200}, "effort": {"previous_cycle": 90}, "previous": known}
    plans = srgm_jax.upgrade(DATA, config, previous=DATA, by="component").plans
    np.testing.assert_allclose(
        plans["target_time"], plans["upgrade_time"].where(plans["sigma"] > 0)
    )
    by_likelihood = plans.query("method == 'likelihood'").set_index("shape")["target_time"]
    assert plans["recommended_target_time"].tolist() == by_likelihood[plans["shape"]].tolist()


def test_asking_for_the_second_policy_leaves_the_first_as_it_was():
    config = {"effort": {"previous_cycle": 90}}
    first, both = (
        srgm_jax.upgrade(DATA, config | policy, by="component").plans[["best", "recommended_time"]]
        for policy in ({}, {"policy": {"target_probability": 0.3}})
    )
    pd.testing.assert_frame_equal(first, both)


def test_a_forecast_band_has_width_and_never_lies_below_the_faults_found():
    curves = srgm_jax.upgrade(srgm_jax.simulate(12, periods=(8, 40), dispersion=0.5)).curves
    ahead = curves.assign(found=curves.groupby("project")["observed"].transform("max"))
    ahead = ahead.dropna(subset="forecast")
    assert ahead["project"].nunique() == 12
    assert ahead.eval("found <= forecast_lower <= forecast <= forecast_upper").all()
    assert ahead.eval("forecast_upper - forecast_lower >= 1").all()


def test_curves_hold_the_papers_measures():
    config = {"model": MODEL, "effort": EFFORT, "detail": {"paths": 400}}
    tables = srgm_jax.upgrade(config=config)
    curves = tables.curves[1:]
    time, mean = curves["time"].to_numpy(), curves["mean"].to_numpy()
    np.testing.assert_allclose(mean, 216 * np.exp(growth(MODEL, time) + 0.0002 * time))
    np.testing.assert_allclose(curves["cumulative_mtbf"], time / mean)
    slope = np.gradient(mean, time)
    np.testing.assert_allclose(curves["instantaneous_mtbf"][1:-1], 1 / slope[1:-1], rtol=0.01)
    paths = tables.paths.merge(curves, on="time")
    inside = paths["faults"].between(paths["lower"], paths["upper"]).mean()
    assert inside == pytest.approx(0.9, abs=0.03)


def test_components_share_one_calendar():
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta([0, 1, 8, 15, 16, 22, 29, 36, 37, 41], "D")
    bugs = pd.DataFrame({"created": days, "component": list("aaabababba")})
    curves = srgm_jax.upgrade(bugs, by="component").curves.dropna(subset="observed")
    assert list(curves["observed"][:6]) == [2, 3, 5, 6, 7, 10]


def test_firefox_by_component(shared, srgm):
    path = shared / "data/firefox_bugs.csv"
    tables = srgm_jax.upgrade(path, by="component_id")
    plans = tables.plans
    assert (plans["components"] == 45).all() and (plans["faults"] == 10_420).all()
    assert np.isfinite(plans["upgrade_time"]).all()
    assert plans["mse"].min() < srgm_jax.upgrade(path).plans["mse"].min()
    assert "Provisional" in srgm("upgrade", path, "--by", "component_id").out


def test_bad_projects_are_rows_and_change_no_other():
    good = pd.read_csv(DATA)
    bad = good[:2].assign(project="short"), good[:9].assign(project="broken", faults=-1)
    together, alone = (srgm_jax.upgrade(d, by="component") for d in (pd.concat([*bad, good]), good))
    assert list(together.plans["status"][:2]) == ["too_little_data", "failed"]
    nothing = srgm_jax.upgrade(bad[0])
    for name in (each.name for each in fields(alone)):
        table = getattr(together, name)
        table = table[table["project"] == "simulated_oss"].reset_index(drop=True)
        pd.testing.assert_frame_equal(table, getattr(alone, name), check_exact=True)
        assert getattr(nothing, name).dtypes.equals(table.dtypes)


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ("[effort]\nfix_per_fault=-1", "effort.fix_per_fault"),
        ("[effort]\npast_versions=0", "effort.past_versions"),
        ("[effort]\nnew_share=1.5", "effort.new_share"),
        ("[model]\nshape='round'", "model.shape"),
        ("[model]\nsigma=0.1", "model.sigma"),
        ("[policy]\nsteps=1", "policy.steps"),
    ],
)
def test_bad_settings_name_the_key(srgm, tmp_path, text, key):
    (tmp_path / "c.toml").write_text(text)
    result = srgm("upgrade", DATA, "--by", "component", "--config", tmp_path / "c.toml")
    assert result.code == 2 and key in result.err


def test_the_command_advises(srgm):
    result = srgm("upgrade", DATA, "--by", "component", "--config", "configs/upgrade.toml")
    assert "for imperfect debugging is reached at time" in " ".join(result.out.split())


def test_a_plan_says_when_it_rests_on_the_placeholder_cycle():
    assumed, told = (
        srgm_jax.upgrade(DATA, config, by="component").plans.query("best").iloc[0]
        for config in ({}, {"effort": {"previous_cycle": 80}})
    )
    assert assumed["upgrade_time"] == told["upgrade_time"]
    assert assumed["cycle_assumed"] and not told["cycle_assumed"]
    said = assumed["recommendation"]
    assert said.startswith("Provisional: if the previous cycle lasted 80 periods, upgrade in")
    assert "effort.previous_cycle" in said and told["recommendation"].startswith("Upgrade in")
