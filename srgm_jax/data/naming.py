"""The names of series that `by` split from a project: "project / component"."""

from collections.abc import Iterable

SEPARATOR = " / "
BLANK = "(none)"


def join_name(project: str, part: str) -> str:
    """The name of one of a project's series."""
    return extend_name(_without_separator(project), part)


def extend_name(name: str, part: str) -> str:
    """The name of a series that a further column splits."""
    return name + SEPARATOR + _without_separator(part or BLANK)


def split_name(name: str) -> tuple[str, str]:
    """The project and the rest of a name; the rest is "" for a project that was not split."""
    project, _, rest = name.partition(SEPARATOR)
    return project, rest


def by_project(names: Iterable[str]) -> dict[str, list[int]]:
    """The positions of each project's series, in order of first appearance."""
    positions: dict[str, list[int]] = {}
    for position, name in enumerate(names):
        positions.setdefault(split_name(name)[0], []).append(position)
    return positions


def _without_separator(piece: str) -> str:
    """Inside a piece a slash loses its spaces, so that the separator has one meaning."""
    return "/".join(part.strip() for part in piece.split("/"))
