"""Flags and wording that the verbs about forecasts and their uncertainty share."""

from typing import TYPE_CHECKING, Annotated

import typer

from srgm_jax.cli import terminal
from srgm_jax.core.wording import first_few

if TYPE_CHECKING:
    import pandas as pd

Level = Annotated[
    float, typer.Option(metavar="SHARE", help="The share of outcomes an interval should hold.")
]
Combined = Annotated[
    str,
    typer.Option(
        "--models", "--model", metavar="A,B", help="The models to combine, or one to use alone."
    ),
]
Window = Annotated[
    float | None,
    typer.Option(
        metavar="H",
        help="Periods ahead; for failure times, a length of time. Default: a fifth of each series.",
    ),
]
Draws = Annotated[int, typer.Option(metavar="N", help="The number of bootstrap refits.")]
Baselines = Annotated[
    str, typer.Option(metavar="A,B", help="The models that test effort acts on, or all.")
]
Columns = Annotated[
    str | None, typer.Option(metavar="A,B", help="The covariates to use. Default: all.")
]

_MOST_MESSAGES = 10
_MOST_NAMES = 3


def show_messages(table: "pd.DataFrame") -> None:
    """Each distinct message once, after the projects that it concerns."""
    groups = table[table["message"] != ""].groupby("message", sort=False)["project"].unique()
    for message, names in groups.head(_MOST_MESSAGES).items():
        terminal.say(f"{first_few(names, _MOST_NAMES)}: {message}")
    if len(groups) > _MOST_MESSAGES:
        terminal.say(f"{len(groups) - _MOST_MESSAGES:,} more messages. --out FILE writes them all.")
