import numpy as np
import pandas as pd
import pytest

import srgm_jax
from srgm_jax import InputError, versions
from srgm_jax.readiness.names import Name, grouped


def faults_of(cells, column="Affects Version/s", **options):
    bugs = pd.DataFrame({"created": "2024-03-14", column: cells})
    return versions(bugs, 4, **options).set_index("version")["faults"].to_dict()


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.10 1.9", "trunk", "1.10 1.9 trunk"], {"1.9": 2, "1.10": 2, "trunk": 2}),
        (["Release 1.0;Release 2.0", "Release 2.0", ""], {"Release 1.0": 1, "Release 2.0": 2}),
        (
            ["1.0 Beta 2", "unspecified", "App 1.1", "App 1.1 2.0"],
            {"1.0 Beta 2": 1, "2.0": 1, "App 1.1": 2},
        ),
        ([["1.0", "2.0"], [], ["2.0"]], {"1.0": 1, "2.0": 2}),
    ],
)
def test_a_bug_counts_for_each_of_its_versions(cells, expected):
    assert faults_of(cells) == expected


def test_repeated_columns_milestones_and_patches(tmp_path):
    path = tmp_path / "bugs.csv"
    path.write_text(
        "Created,Affects Version/s,Affects Version/s\n2024-03-14,2.1,2.1.1\n2024-03-14,2.2,"
    )
    assert versions(path, 4)["version"].tolist() == ["2.1", "2.1.1", "2.2"]
    assert versions(path, 4, group_patches=True).set_index("version")["faults"].to_dict() == {
        "2.1.x": 1,
        "2.2.x": 1,
    }
    assert (
        faults_of(["M1", "M1"], "Milestone")
        == faults_of(["M1"] * 2, "Train", version_column="Train")
        == {"M1": 2}
    )
    with pytest.raises(InputError, match="--version-column"):
        faults_of(["M1"], "Train")


def test_names_sort_in_the_order_of_release():
    names = ["v1.9", "1.10.0-RC1", "Release 1.10", "1.10.2", "2"]
    assert sorted(sorted(names), key=Name.of) == names
    assert Name.of("v2.0") == Name.of("2.0.0") and Name.of("2012 Sprint 3").product != ""
    assert [*map(grouped, ["App 2.1.3", "2.1-beta", "trunk"])] == ["App 2.1.x", "2.1.x", "trunk"]


def releases(gaps, sizes, until="2024-12-31"):
    """Each version gets its faults evenly over 100 days from its release."""
    starts = pd.Timestamp(until) - pd.to_timedelta(gaps, "D")
    rows = [
        (start + pd.Timedelta(days=day), f"1.{n}")
        for n, (start, size) in enumerate(zip(starts, sizes, strict=True))
        for day in np.linspace(0.6, 100.6, size, endpoint=False)
    ]
    dates = pd.DataFrame({"version": [f"v1.{n}.0" for n in range(len(gaps))], "date": starts})
    return pd.DataFrame(rows, columns=["created", "version"]), dates


def test_a_version_is_compared_with_earlier_ones_at_its_age():
    bugs, dates = releases([800, 600, 400, 200, 49], [100, 200, 300, 400, 50])
    table = versions(bugs, 26, releases=dates, until="2024-12-31")
    last = table.iloc[-1]
    assert (last.latest, last.faults, last.earlier_versions, last.since) == (
        True,
        25,
        4,
        dates["date"].iloc[-1],
    )
    assert last[["usual_least", "usual", "usual_most"]].tolist() == [50, 124, 198]
    assert table["against_earlier"].fillna("").tolist() == ["", "", "", "more", "fewer"]


def test_earlier_versions_and_a_successor_move_the_forecast():
    def expected(gaps, sizes, version):
        table = versions(releases(gaps, sizes)[0], 26, until="2024-12-31")
        return table.set_index("version")["expected"][version]

    alone = expected([60], [100], "1.0")
    assert expected([60, 40], [100, 100], "1.0") < 0.7 * alone
    small, large = (expected([800, 600, 400, 200, 10], [n] * 4 + [50], "1.4") for n in (12, 300))
    assert small < large


@pytest.mark.parametrize("day", ["2023-06-14", "2024-03-31"])
def test_nothing_after_until_reaches_an_answer(shop, as_exported_on, day):
    later = pd.DataFrame({"version": ["2.1", "2.4"], "date": "2024-04-01"})
    whole = versions(shop, 13, until=day, releases=later)
    pd.testing.assert_frame_equal(whole, versions(as_exported_on(day), 13, until=day))


def test_the_period_and_the_source_change_nothing(shop):
    weekly = versions(srgm_jax.Study(shop, until="2024-06-30"), 4)
    daily = versions(srgm_jax.read(shop, until="2024-06-30", period="day"), 28)
    columns = ["version", "faults", "expected", "lower", "upper", "date", "since", "usual"]
    pd.testing.assert_frame_equal(weekly[columns], daily[columns])


def test_a_project_without_versions_stops_no_other(shop):
    other = shop[:9].assign(
        **{"Issue key": [f"API-{n}" for n in range(9)], "Affects Version/s": ""}
    )
    table = versions(pd.concat([other, shop]), 4)
    assert table["status"].tolist() == ["too_little_data"] + ["converged"] * 5


def test_the_shipped_network_on_titanium(shared):
    from benchmarks import readiness

    cases = readiness.version_cases(
        readiness.bugs_of("titanium_bugs.csv"), "2012-01-01", "2015-12-31"
    )
    actual = cases["actual"].astype(float)
    assert np.abs(np.log1p(cases["expected"]) - np.log1p(actual)).mean() < 0.95
    assert actual.between(cases["lower"], cases["upper"]).mean() > 0.85


def test_a_projects_only_version_has_the_projects_forecast():
    data, columns = "srgm_jax/examples/bugs.csv", ["expected", "lower", "upper"]
    own = versions(data, 8).set_index("project").loc["PUMP", columns]
    whole = srgm_jax.forecast(data, 8).groupby("project").last().loc["PUMP", columns]
    assert own.tolist() == pytest.approx(whole.tolist())
