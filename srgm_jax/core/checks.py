"""Checks of the numbers that verbs take as arguments."""

from numbers import Integral, Real
from typing import Any

from srgm_jax.core.errors import InputError


def check_number(name: str, value: Any, low: float, high: float, advice: str) -> None:
    """A number strictly between `low` and `high`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        raise InputError(f"{name} is {value!r}. Give {advice}.")


def check_positive(name: str, value: float | None) -> None:
    """None passes, as an argument that was left out."""
    if value is not None:
        check_number(name, value, 0, 1e100, "a finite number above 0")


def check_share(name: str, value: float | None, example: float = 0.9) -> None:
    """None passes, as an argument that was left out."""
    if value is not None:
        check_number(name, value, 0, 1, f"a share between 0 and 1, such as {example}")


def check_level(level: float) -> None:
    check_share("level", level or 0)


def check_whole(name: str, value: Any, least: int, most: int) -> None:
    is_whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not is_whole or not least <= value <= most:
        raise InputError(f"{name} is {value!r}. Give a whole number from {least} to {most:,}.")
