"""Checks of the numbers that verbs take as arguments."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from srgm_jax.core.errors import InputError, unknown


def check_number(name: str, value: Any, low: float, high: float, advice: str) -> None:
    """A number strictly between `low` and `high`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        raise InputError(f"{name} is {value!r}. Give {advice}.")


def check_positive(name: str, value: Any) -> None:
    check_number(name, value, 0, 1e100, "a finite number above 0")


def check_share(name: str, value: Any, example: float = 0.9) -> None:
    check_number(name, value, 0, 1, f"a share between 0 and 1, such as {example}")


def check_whole(name: str, value: Any, least: int, most: int) -> None:
    is_whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not is_whole or not least <= value <= most:
        raise InputError(f"{name} is {value!r}. Give a whole number from {least} to {most:,}.")


def check_seed(name: str, seed: Any) -> None:
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"{name} is {seed!r}. Give a whole number from 0 up.")


def check_choice(name: str, value: Any, known: Collection[str]) -> None:
    if value not in known:
        raise unknown(name, str(value), known)
