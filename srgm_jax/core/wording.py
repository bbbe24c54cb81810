"""Counts and lists in running text."""

from collections.abc import Collection
from functools import lru_cache
from itertools import islice


@lru_cache(maxsize=4096)
def counted(number: float, unit: str) -> str:
    """Such as "1 week" or "1,200 weeks"."""
    return f"{number:,.{0 if number == round(number) else 1}f} {unit}{'' if number == 1 else 's'}"


def first_few(names: Collection[str], most: int = 1) -> str:
    """Such as "api, web and 12 more"."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(islice(names, most)) + more
