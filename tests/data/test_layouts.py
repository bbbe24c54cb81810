import numpy as np
import pandas as pd
import pytest

from srgm_jax import read
from srgm_jax.data import limits

COUNTS = [(1, 4), (2, 0), (3.5, 2)]
TIMES = [0, 3, 3, 10]


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("T,FC,CFC\n1,4,4\n2,0,4\n3.5,2,6", {}, COUNTS),
        ("CFC,T\n4,1\n4,2\n6,3.5", {}, COUNTS),
        ("time,cumulative faults\n0,0\n1,1\n1,4\n3.5,6\n2,4", {}, COUNTS),
        ("Week,Faults (cumulative)\n1,4\n2,4\n3.5,6", {}, COUNTS),
        ("time,faults\n1,4\n2,4\n3.5,6", {"layout": "cumulative"}, COUNTS),
        ("time,faults\n3.5,2\n0,0\n1,4\n2,0", {}, COUNTS),
        ("Hours,Bugs found\n1,4\n2,0\n3.5,2", {}, COUNTS),
        ("time,fault,indicator\n1,4,0\n1,0,0\n1.5,2,0", {}, COUNTS),
        ("time,fault,indicator\n1,3,0\n0,0,1\n1,0,0\n1.5,1,1", {}, COUNTS),
        ("time,fault\n1,4\n1,0\n1.5,2", {"layout": "intervals"}, COUNTS),
        ("a,b\n1,4\n2,0\n3.5,2", {"time_column": "A", "faults_column": "b"}, COUNTS),
        ("1 4\n2 0\n3.5 2", {"layout": "counts"}, COUNTS),
        ("faults\n4\n0", {}, COUNTS[:2]),
        ("time,faults\n1,1000000000", {}, [(1, 1e9)]),
        ("failure_time\n0\n3\n3\n10", {}, TIMES),
        ("failure_time\n3\n10\n0\n3", {}, TIMES),
        ("FN,IF,FT (ms),FT\n1,0,0,0\n2,3000,3000,3\n3,0,3000,3\n4,7000,10000,10", {}, TIMES),
        ("FN,IF\n1,0\n2,3\n3,0\n4,7", {}, TIMES),
        ("0\n3\n0\n7", {"layout": "gaps"}, TIMES),
        ("time,fault,indicator\n0,0,1\n1,0,0\n2,0,1\n0,0,1\n7,0,1", {}, TIMES),
        ("CFC,T\n1,1\n2,5\n3,4\n4,5", {}, [(1, 1), (4, 1), (5, 2)]),
    ],
)
def test_layouts(series, content, options, expected):
    assert series(content, **options) == {"data": expected}


@pytest.mark.parametrize(
    ("content", "end", "failures"),
    [
        ("failure_time\n3\n5", 5, 2),
        ("failure_time,end_time\n3,9\n5,", 9, 2),
        ("failure_time,end_time\n,9", 9, 0),
        ("time,fault,indicator\n3,0,1\n2,0,1\n4,0,0", 9, 2),
    ],
)
def test_quiet_time_after_the_last_failure_is_kept(saved, content, end, failures):
    found = read(saved(content))
    assert (found.end[0], found.totals[0], found.is_times[0]) == (end, failures, True)


@pytest.mark.parametrize(
    ("content", "place", "fix"),
    [
        ("T,CFC\n1,5\n2,4", "row 3, column 'CFC': '4'", "--layout counts"),
        ("T,FC,CFC\n1,5,5\n2,1,7", "row 3, column 'FC'", "--layout cumulative"),
        ("Title\n\ntime,faults\n1,2\n\n2,-1", "row 6, column 'faults': '-1'", "negative"),
        ("time,faults\n1,2.5", "row 2, column 'faults'", "whole number"),
        ("time,faults\n1,2\n2,", "row 3, column 'faults': a blank", "or 0"),
        ("time,faults\n1,2\n2,inf", "row 3, column 'faults'", "not a number"),
        ("time,faults\n1,1e30", "row 2, column 'faults'", "limit"),
        ("time,faults\n1,2\nsoon,1\n3,1", "row 3, column 'time'", "not a number"),
        ("time,faults\n-1,2", "row 2, column 'time'", "negative"),
        ("time,faults\n0,2\n1,1", "row 2, column 'time'", "count from 1"),
        ("time,faults\n1,2\n1,3", "row 3, column 'time'", "--by"),
        ("failure_time,end_time\n3,4\n5,4", "row 3, column 'failure_time'", "after the end"),
        ("failure_time,end_time\n3,8\n5,9", "row 2, column 'end_time'", "one end time"),
        ("failure_time,end_time\n,9\n5,9", "row 2, column 'failure_time'", "not a number"),
        ("IF\n3\n-5", "row 3, column 'IF'", "negative"),
        ("time,fault,indicator\n1,0,2", "row 2, column 'indicator'", "0 or 1"),
        ("time\n1\n2", "Its columns are 'time'", "--layout"),
        ("3\n30\n113", "no header", "--layout"),
        ("effort,faults\n2,1\n1,4", "no column of times", "--time-column"),
        ("date,seen\n2024-01-01,4\n2024-01-08,2", "no column of counts", "--faults-column"),
        ("week,a,b\n1,1,2\n2,3,2\n3,4,5\n4,6,7", "none ever falls", "wide-cumulative"),
    ],
)
def test_what_cannot_be_read_is_named_with_its_fix(refusal, content, place, fix):
    message = refusal(content)
    assert "data.csv" in message
    assert place in message
    assert fix in message


def test_a_bad_series_keeps_its_place_unless_strict(series, refusal, caplog):
    content = "project,time,faults\nA,1,1\nB,1,-1\nC,1,3\nA,2,2\n"
    found = series(content)
    assert list(found) == ["A", "B", "C"]
    assert (found["A"], found["C"]) == ([(1, 1), (2, 2)], [(1, 3)])
    assert "row 3" in found["B"]
    assert "Cannot use 1 series" in caplog.text
    assert "'B'" in refusal(content, strict=True)


def test_series_that_each_start_anew_stay_apart_whatever_their_case(series):
    assert list(series("project,time,faults\na,1,1\na,2,1\nA,1,1\nA,2,1")) == ["a", "A"]


def test_a_project_in_two_layouts_is_a_problem(series, saved):
    counts = saved("project,time,faults\nA,1,1\nB,1,1", "a.csv")
    assert "two layouts" in series([counts, saved("project,FT\nA,3", "b.csv")])["A"]


def test_further_numeric_columns_are_covariates(saved):
    found = read(saved("time,faults,hours,note,cover\n2,1,?,b,\n1,1,2.5,a,40%\n3,1,4,c,50%"))
    assert list(found.covariates) == ["hours", "cover"]
    np.testing.assert_array_equal(found.covariates["hours"], [2.5, np.nan, 4])
    np.testing.assert_array_equal(found.covariates["cover"], [0.4, np.nan, 0.5])


def test_a_column_for_each_project(series):
    found = series("week,007,1.10,gap,Total\n1,4,,1,5\n2,1,3,,4\n3,,2,1,3")
    assert (found["007"], found["1.10"]) == ([(1, 4), (2, 1)], [(1, 3), (2, 2)])
    assert "row 3, column 'gap'" in found["gap"]
    assert "Total" not in found
    running = series("week,a,b\n1,1,2\n2,3,2", layout="wide-cumulative")
    assert running == {"a": [(1, 1), (2, 2)], "b": [(1, 2), (2, 0)]}


def test_counts_can_be_split_and_filtered(series):
    content = "project,part,time,faults\nA,ui,1,1\nA,db,1,2\nA,ui,2,3\n"
    assert series(content, by="part", where="time<2") == {"A / ui": [(1, 1)], "A / db": [(1, 2)]}


def test_doubtful_counts_are_read_as_given_with_a_note(series, caplog):
    series("time,faults\n" + "".join(f"{2000 + t},{3 * t}\n" for t in range(9)))
    assert "--layout cumulative" in caplog.text
    assert "first period" in caplog.text


def test_dates_cannot_cut_plain_times(refusal):
    assert "needs dated input" in refusal("time,faults\n1,1", until="2024-01-01")


@pytest.mark.parametrize(
    ("rows", "options", "expected"),
    [
        ("2024-01-01,3;2024-01-08,2;2024-01-22,1", {}, [(1, 3), (2, 2), (3, 0), (4, 1)]),
        ("2024-01-07,3;2024-01-14,2", {}, [(1, 3), (2, 2)]),
        ("2024-W01,0;2024-W02,3;2024-W03,2", {}, [(1, 3), (2, 2)]),
        ("2024-01,3;2024-02,2", {}, [(1, 3), (2, 2)]),
        ("Jan-24,3;Feb-24,2", {"until": "2024-03-31"}, [(1, 3), (2, 2), (3, 0)]),
        ("2024-01-31,3;2024-02-29,2", {"until": "2024-02-29"}, [(1, 3), (2, 2)]),
        ("2024-01-01,3;2024-02-01,2", {"until": "2024-02-10"}, [(1, 3), (1 + 10 / 29, 2)]),
        ("2024-01-01,3;2024-02-01,2;2024-03-01,1", {"until": "2024-02-10"}, [(1, 3)]),
        ("2024-01-01,3;2024-02-01,2", {"since": "2024-02-01"}, [(1, 2)]),
        ("2024-01-06,3;2024-01-07,2;2024-01-08,1", {}, [(1, 3), (2, 2), (3, 1)]),
        ("2024-01-06,3;2024-01-07,2;2024-01-08,1", {"period": "week"}, [(1, 5), (1 + 1 / 7, 1)]),
        ("2024-01,3;2024-04,2;2024-07,1;2024-10,1", {}, [(3, 3), (6, 2), (9, 1), (12, 1)]),
        (
            "2024-01-01,3;2024-01-08,4;2024-01-22,9",
            {"layout": "cumulative"},
            [(1, 3), (2, 1), (4, 5)],
        ),
    ],
)
def test_dated_counts(series, rows, options, expected):
    assert series("date,faults\n" + rows.replace(";", "\n"), **options) == {"data": expected}


def test_dated_counts_cannot_be_split_finer(refusal):
    assert "--period month" in refusal("month,bugs\n2024-01,3\n2024-02,2", period="week")


def test_dated_covariates_add_up_and_dated_columns_end_on_their_own(series, saved):
    daily = saved("date,faults,hours\n2024-01-06,0,2\n2024-01-07,1,3\n2024-01-08,1,4")
    assert read(daily, period="week").covariates["hours"].tolist() == [5, 4]
    frame = pd.DataFrame({"a": [2, 1], "b": [3, None]}, pd.date_range("2024-01-07", None, 2, "W"))
    assert series(frame) == {"a": [(1, 2), (2, 1)], "b": [(1, 3)]}


def test_limits_on_series_and_rows(series, refusal, monkeypatch):
    content = "project,time,faults\nA,1,1\nA,2,1\nB,1,1\n"
    monkeypatch.setattr(limits, "SERIES_ROWS", 1)
    assert "limit of 1 rows" in series(content)["A"]
    monkeypatch.setattr(limits, "SERIES", 1)
    assert "2 series; the limit is 1" in refusal(content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"perod": "week"}, "Did you mean 'period'"),
        ({"period": "weak"}, "Did you mean 'week'"),
        ({"until": "30/06/2024"}, "year first"),
        ({"since": "2024-02-01", "until": "2024-01-01"}, "is after"),
        ({"keep": "duplicate"}, "Did you mean 'duplicates'"),
        ({"where": "priority"}, "not a condition"),
        ({"by": "team"}, "no column 'team'"),
        ({"by": 3}, "list of texts"),
        ({"strict": "yes"}, "true or false"),
        ({"encoding": "zip"}, "Unknown encoding"),
    ],
)
def test_bad_options(refusal, options, message):
    assert message in refusal("time,faults\n1,1", **options)


@pytest.mark.parametrize(
    "content",
    [
        "Year,Month,Bugs\n2023,11,5\n2023,12,3\n2024,1,2",
        "Year,Month,Bugs\n2023,Nov,5\n2023,Dec,3\n2024,Jan,2",
        "Year,Month,Created,Resolved\n2023.0,11.0,5.0,1.0\n2023.0,12.0,3.0,1.0\n2024.0,1.0,2.0,0.0",
        "year,week,bugs\n2023,51,5\n2023,52,3\n2024,1,2",
        "month,bugs\n202311,5\n202312,3\n202401,2",
        "Sprint,Bugs\nSprint 1,5\nSprint 2,3\nSprint 3,2",
        "Week,Created,Resolved\n1,5,1\n2,3,2\n3,2,6",
        "Period,Opened,Closed\n2024-01-01,5,1\n2024-01-08,3,2\n2024-01-15,2,6",
    ],
)
def test_periods_as_spreadsheets_label_them(series, content):
    assert series(content) == {"data": [(1, 5), (2, 3), (3, 2)]}


def test_weeks_that_start_again_are_not_sorted(refusal, series):
    assert "row 4, column 'week': '1' seems to start a new year" in refusal(
        "week,bugs\n51,5\n52,3\n1,2"
    )
    assert series("time,faults\n11,5\n12,3\n1,2") == {"data": [(1, 2), (11, 5), (12, 3)]}


def test_a_few_quarters_are_not_filled_with_quiet_months(series):
    assert series("date,bugs\n2024-01-01,5\n2024-04-01,3") == {"data": [(3, 5), (6, 3)]}


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2024-03-01", periods=3, freq="MS", tz="Europe/Berlin"),
        pd.period_range("2024-03", periods=3, freq="M"),
    ],
)
def test_an_index_of_months_keeps_its_calendar(series, saved, index):
    counts = pd.Series([5, 3, 2], index)
    for source in (counts, saved(counts.rename("bugs").rename_axis("date").to_csv())):
        assert list(series(source).values()) == [[(1, 5), (2, 3), (3, 2)]]
        assert read(source).origin[0] == np.datetime64("2024-03-01")


def test_bugs_at_a_local_midnight_are_still_counted_in_utc():
    created = pd.to_datetime(["2024-03-01"]).tz_localize("Asia/Tokyo")
    found = read(pd.DataFrame({"created": created}), period="month")
    assert found.origin[0] == np.datetime64("2024-02-01")


def test_durations_are_days_whatever_their_resolution(series, tmp_path):
    for unit in ("s", "ns"):
        frame = pd.DataFrame({"failure_time": pd.to_timedelta([12, 48], "h").as_unit(unit)})
        frame.to_parquet(tmp_path / "project.parquet")
        assert series(frame) == series(tmp_path / "project.parquet") == {"project": [0.5, 2]}


def test_a_pivot_keeps_the_names_of_its_projects(series):
    long = pd.DataFrame({"project": list("aazz"), "time": [1, 2] * 2, "faults": [5, 3, 4, 1]})
    assert series(long.pivot(index="time", columns="project")) == series(long)


def test_options_that_cannot_change_a_portfolio_are_not_passed_over(saved, caplog):
    window = {"period": "week", "since": "2024-01-02", "until": "2024-01-20"}
    portfolio = read(saved("created\n2024-01-03\n2024-01-19"), **window)
    read(portfolio, **window)
    assert "read already" not in caplog.text
    read(portfolio, period="day", since="2024-01-08", until="2024-01-19")
    assert "since and until and period did not change them" in caplog.text
