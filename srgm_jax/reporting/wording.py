"""Numbers as a manager reads them."""

import math
from datetime import datetime

UNBOUNDED, NEVER, UNDETERMINED = "unbounded", "never", "not determined"
LOOSE = "unclear"


def number(value: float, infinite: str = UNBOUNDED) -> str:
    """Three figures, or all before the point. Blank where there is no value."""
    if math.isnan(value):
        return ""
    if math.isinf(value):
        return infinite
    if abs(value) < 1e-20:
        return "0"
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e12 else f"{value:.3g}"


def count(value: float) -> str:
    """An expected count, which needs no decimals once it is large."""
    return number(round(value, 0 if value >= 10 else 1))


def span(lower: float, upper: float, infinite: str = UNBOUNDED) -> str:
    if math.isnan(lower) or math.isnan(upper):
        return ""
    if math.isinf(lower) and lower < 0:
        return infinite if math.isinf(upper) else f"at most {number(upper)}"
    low, high = number(lower, infinite), number(upper, infinite)
    return low if low == high else f"{low} to {high}"


def total(middle: float, lower: float, upper: float) -> tuple[str, str]:
    """A total and a gloss. Only its range is given, since its middle would pass for firm."""
    if not math.isinf(upper):
        return span(round(lower, 0), round(upper, 0)), ""
    least = f"at least {count(lower)}" if 1 <= lower < math.inf else ""
    if math.isinf(middle):
        return UNBOUNDED, least
    return least or UNDETERMINED, f"perhaps {UNBOUNDED}"


def fitted_total(value: float, error: float) -> str:
    """One model's total, which is withheld where two standard errors exceed it."""
    if not math.isfinite(value):
        return number(value)
    return f"{count(value)} ± {count(error)}" if 2 * error < value else LOOSE


def decimal(value: float) -> str:
    return f"{value:,.1f}" if abs(value) < 1e12 else number(value)


def percent(share: float) -> str:
    return "" if math.isnan(share) else f"{100 * share:.3g}%"


def day(date: datetime | None) -> str:
    return date.date().isoformat() if date else ""


def moment(date: datetime | None, time: float) -> str:
    """A date where the data has dates, and else its own time."""
    if date or not math.isfinite(time):
        return day(date) or number(time, NEVER)
    return f"time {time:,.0f}" if time >= 1e3 else f"time {time:,.4g}"


def label(name: str) -> str:
    """Such as "Test more" for "test_more"."""
    return name.replace("_", " ").capitalize()
