from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from srgm_jax import InputError
from srgm_jax.data import calendar
from srgm_jax.data.cells.dates import NOT_A_DATE, dates
from srgm_jax.data.cells.numbers import is_blank
from srgm_jax.data.options import ReadOptions
from srgm_jax.data.read import read_table


def parsed(*cells, **options):
    table = read_table(pd.DataFrame({"d": cells}), ReadOptions())
    seconds = dates(table, 0, ReadOptions(**options))
    for row in np.flatnonzero(np.isnan(seconds) & ~is_blank(table, 0)):
        raise InputError(table.complaint(row, 0, NOT_A_DATE))
    return [None if np.isnan(each) else np.datetime64(int(each), "s").item() for each in seconds]


@pytest.mark.parametrize(
    "text",
    [
        *("2024-03-14T21:05:00Z", "2024-03-15T06:05:00.000+0900", "2024-03-14 16:05-05:00"),
        *("2024-03-14T21:05:00.1234567Z", "2024-03-14 21:05:00 UTC", "2024-03-14 14:05 PDT"),
        *("2024-03-14 22:05:00 +0100", "2024/3/14 21:05", "2024年3月14日(木) 21時05分"),
        *("14/Mar/24 9:05 PM", "14/Mär/24 21:05", "14/mars/24 9:05 PM", "14/三月/24 9:05 下午"),
        *("14.03.2024 21:05", "14. März 2024, 21:05", "3/14/2024 9:05:00\u202fPM", "3/14/24 21:05"),
        *("March 14th, 2024 at 9:05 pm", "Thu, 14 Mar 2024 21:05:00 GMT", "14-MAR-2024 21:05"),
        *("Thu Mar 14 21:05:00 UTC 2024", "Fri Mar 15 2024 06:05:00 GMT+0900 (Japan Time)"),
        *("2024. 3. 14. 오후 9:05", "1710450300", "1710450300000", "20240314210500"),
        *("45365.87847222", "45365,87847222", " 2024-03-14 21:05 "),
    ],
)
def test_spellings_of_one_instant(text):
    assert parsed(text) == [datetime(2024, 3, 14, 21, 5)]


def test_twelve_o_clock_and_mixed_spellings():
    found = parsed("14/Mar/24 12:10 AM", "14 Mar 2024 12:10 PM", "2024-03-14", "45365", "20240314")
    assert [f"{moment:%d %H:%M}" for moment in found] == ["14 00:10", "14 12:10", *["14 00:00"] * 3]


@pytest.mark.parametrize(
    "text",
    ["0021-03-14", "2204-03-14", "2023-02-29", "2024-03-14 25:00", "2024-03-14 9:00 IST", "0", "7"],
)
def test_impossible_dates_are_named(text):
    with pytest.raises(InputError, match=f"row 2, column 'd': '{text}' is not a date"):
        parsed("2024-03-14 09:00", text)


def test_one_date_settles_the_order_for_its_column():
    assert parsed("01/02/2024", "13/02/2024")[0] == datetime(2024, 2, 1)
    assert parsed("01/02/2024", "02/13/2024")[0] == datetime(2024, 1, 2)
    assert parsed("01/02/2024", day_first=True) == [datetime(2024, 2, 1)]
    assert parsed("01/02/2024", day_first=False) == [datetime(2024, 1, 2)]


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (("01/02/2024", "03/03/2024"), "--day-first or --month-first"),
        (("01/02/2024", "13/02/2024", "02/13/2024"), "in row 3 is month first"),
        (("24/01/08", "24/01/30"), "year first"),
    ],
)
def test_an_order_in_doubt_is_refused(cells, cause):
    with pytest.raises(InputError, match=cause):
        parsed(*cells)


def test_another_column_or_a_format_settles_the_order(series):
    thursday = {"data": [(4 / 7, 1)]}
    assert series("id,created,updated\n1,01/02/2024,20/02/2024") == thursday
    assert series("id,created\n1,24/02/01", date_format="%y/%m/%d") == thursday


@pytest.mark.parametrize(
    ("period", "time", "instant", "day"),
    [
        ("day", 2.5, "2024-01-03T12", "2024-01-03"),
        ("week", 2, "2024-01-15", "2024-01-14"),
        ("week", 1 + 3 / 7, "2024-01-11", "2024-01-10"),
        ("month", 1 + 10 / 29, "2024-02-11", "2024-02-10"),
        ("month", 26, "2026-03-01", "2026-02-28"),
    ],
)
def test_times_and_dates_convert_both_ways(period, time, instant, day):
    origin = np.datetime64("2024-01-01")
    assert calendar.dates_at(origin, period, time) == np.datetime64(instant)
    assert calendar.days_at(origin, period, time) == np.datetime64(day)
    assert calendar.times_at(origin, period, np.datetime64(instant)) == time


def test_no_date_without_a_calendar_or_a_finite_time():
    origin = np.array(["NaT", *["2024-01-01"] * 3], "datetime64[s]")
    period = np.array(["", "week", "week", "month"], object)
    assert np.isnat(calendar.dates_at(origin, period, [1, np.inf, np.nan, 1e6])).all()
