"""The arguments, reading flags and output that the verbs share."""

import inspect
import sys
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from srgm_jax.data import write
from srgm_jax.data.options import KEEP, LAYOUTS, ReadOptions
from srgm_jax.verbs import terminal

if TYPE_CHECKING:
    import pandas as pd


def _checked(out: Path | None) -> Path | None:
    return out if out is None or str(out) == "-" else write.check_destination(out)


_INPUTS = "Files or folders of counts, failure times or bug reports; - is standard input."
Inputs = Annotated[list[Path], typer.Argument(metavar="INPUT", help=_INPUTS)]
OptionalInputs = Annotated[list[Path] | None, typer.Argument(metavar="INPUT", help=_INPUTS)]
Out = Annotated[
    Path | None,
    typer.Option(
        "--out",
        metavar="FILE",
        callback=_checked,
        help="Write the table as .csv, .parquet or .json; - is CSV on standard output.",
    ),
]


def keyword(name: str, annotation: Any, default: Any = None) -> inspect.Parameter:
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, default=default, annotation=annotation)


def _flag(name: str, kind: Any, metavar: str | None, text: str, flags: str = "") -> Any:
    option = typer.Option(
        flags or "--" + name.replace("_", "-"), metavar=metavar, help=text, show_default=False
    )
    return keyword(name, Annotated[kind | None, option])


_FLAGS = (
    _flag("period", str, "UNIT", "Count dated input by day, week (the default) or month."),
    _flag("since", str, "DATE", "Leave out what was reported before this day."),
    _flag("until", str, "DATE", "The last day of observation; by default the input's last date."),
    _flag("by", list[str], "COLUMNS", "Split each project by these columns, such as component."),
    _flag("where", list[str], "TEST", "Keep rows that pass, such as priority=Major,Critical."),
    _flag("keep", list[str], "KINDS", f"Keep in a bug list: {', '.join(KEEP)}."),
    _flag("strict", bool, None, "Stop at a bad series instead of giving it a row with its reason."),
    _flag("layout", str, "NAME", f"One of {', '.join(LAYOUTS)}."),
    _flag("project_name", str, "NAME", "The project, where no column says; else the file name."),
    _flag("project_column", str, "NAME", "The column that names the project."),
    _flag("time_column", str, "NAME", "The column of period ends, failure times or gaps."),
    _flag("faults_column", str, "NAME", "The column of counts."),
    _flag("date_column", str, "NAME", "The column of dates."),
    _flag("sheet", list[str], "NAME", "Read only this sheet of a workbook."),
    _flag("day_first", bool, None, "How to read 01/02/2024.", "--day-first/--month-first"),
    _flag("date_format", str, "FORMAT", "A strptime format for the dates, such as %y%m%d."),
    _flag("decimal", str, "MARK", "The decimal mark, a point or a comma."),
    _flag("separator", str, "CHAR", "The character between cells, or tab."),
    _flag("encoding", str, "NAME", "The encoding of text files, such as cp1252."),
)


def reads_input(command: Callable[..., None]) -> Callable[..., None]:
    """Give a verb every reading flag. Those the user gave arrive in its argument `reading`.

    An `out` argument that would replace the file of any other path argument is refused.
    """

    @wraps(command)
    def with_flags(**arguments: Any) -> None:
        given = {flag.name: arguments.pop(flag.name, None) for flag in _FLAGS}
        reading = {name: value for name, value in given.items() if value not in (None, [], ())}
        ReadOptions.of(reading)
        if arguments.get("out"):
            write.check_not_input(arguments["out"], _paths(arguments))
        command(**arguments, reading=reading)

    own = [
        parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for parameter in inspect.signature(command, eval_str=True).parameters.values()
        if parameter.name != "reading"
    ]
    parameters = [*own, *_FLAGS]
    with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_flags


def deliver(frame: "pd.DataFrame", out: Path | None) -> None:
    """Write the table to `out`, or show it."""
    if out is None:
        terminal.show(frame)
    elif str(out) == "-":
        sys.stdout.flush()
        write.write_csv(frame, sys.stdout.buffer)
        sys.stdout.buffer.flush()
    else:
        write.write_table(frame, out)


def _paths(arguments: dict[str, Any]) -> list[Path]:
    values = [value for name, value in arguments.items() if name != "out"]
    items = [item for value in values for item in (value if isinstance(value, list) else [value])]
    return [item for item in items if isinstance(item, Path)]
