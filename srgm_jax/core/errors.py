"""The error for bad input, and the checks of arguments that raise it."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

MOST_ROWS = 20_000_000


class InputError(ValueError):
    """Bad data, settings or usage. The message names the cause and the fix."""


def unknown(what: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one as a suggestion."""
    choices = list(known)
    nearest = get_close_matches(name.lower(), choices, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"Unknown {what} {name!r}.{hint} Choose from: {', '.join(choices)}.")


def unreadable(name: object, error: OSError) -> InputError:
    return InputError(f"Cannot read {name}: {error.strerror}. Check the path.")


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


def check_rows(rows: float, remedy: str) -> None:
    if rows > MOST_ROWS:
        raise InputError(f"That is {rows:,.0f} rows, and the most is {MOST_ROWS:,}. {remedy}")
