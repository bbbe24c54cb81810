"""In a table with a column for each project, which columns hold effort, and whose."""

from collections.abc import Sequence

from srgm_jax.data import vocabulary as words
from srgm_jax.data.table import Table


def is_faults(name: str) -> bool:
    return bool(words.FAULT_WORD.search(words.spaced(name)))


def efforts(table: Table, columns: Sequence[int]) -> tuple[int, ...]:
    """Those of the columns that hold effort. A project may be called "tests", so a word alone
    decides only beside a column that names faults, or the same project."""
    names = {column: table.names[column] for column in columns}
    suspect = [c for c, name in names.items() if words.EFFORT_WORD.search(words.spaced(name))]
    others = [name for column, name in names.items() if column not in suspect or is_faults(name)]
    is_told, subjects = any(map(is_faults, others)), set(map(_subject, others))
    return tuple(
        column
        for column in suspect
        if names[column] not in others
        and (is_told or _subject(names[column]) in subjects or _is_clock(names[column]))
    )


def efforts_of(table: Table, column: int, all_efforts: Sequence[int]) -> dict[str, int]:
    """The efforts of the project in this column, and those of no project, by what they measure."""
    found = {}
    for effort in all_efforts:
        name = table.names[effort]
        if not _subject(name):
            found[name] = effort
        elif _subject(name) == _subject(table.names[column]):
            found[" ".join(words.EFFORT_WORD.findall(words.spaced(name)))] = effort
    return found


def _is_clock(name: str) -> bool:
    return words.loose_key(name) in words.CLOCK


def _subject(name: str) -> str:
    """What is left of a name without what it measures: "a" of "A hours" and "A defects"."""
    text = "" if _is_clock(name) else words.spaced(name)
    for measure in (words.EFFORT_WORD, words.FAULT_WORD, words.RUNNING_WORD):
        text = measure.sub("", text)
    return "".join(text.split())
