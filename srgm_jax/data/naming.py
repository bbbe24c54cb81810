"""The names of series that `by` split from a project: "project / component"."""

from collections.abc import Iterable

SEPARATOR = " / "
BLANK = "(none)"


def join_name(project: str, *parts: str) -> str:
    """The name of a project's series. `split_name` gives the same pieces back."""
    pieces = [piece or BLANK for piece in (project, *parts)]
    # Inside a piece the slash loses its spaces, so that the separator has one meaning.
    return SEPARATOR.join(map(_without_separator, pieces)) if parts else project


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
    return "/".join(part.strip() for part in piece.split("/"))
