from typing import Annotated, Any

import typer

from srgm_jax.cli import terminal
from srgm_jax.cli.forecasting import Baselines, Columns, Level, Window, show_messages
from srgm_jax.cli.inputs import Inputs, Out, deliver, reads_input
from srgm_jax.cli.options import Device, Models
from srgm_jax.effort.defaults import BASELINES


@reads_input
def command(
    inputs: Inputs,
    reading: dict[str, Any],
    horizon: Window = None,
    level: Level = 0.9,
    models: Models = "all",
    out: Out = None,
    origins: Annotated[int, typer.Option(metavar="N", help="The cuts of each project.")] = 3,
    start: Annotated[
        float, typer.Option(metavar="SHARE", help="The share of a project before its first cut.")
    ] = 0.5,
    effort: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="Also score these methods of `srgm covariates`, or all."),
    ] = None,
    baselines: Baselines = BASELINES,
    columns: Columns = None,
    device: Device = None,
) -> None:
    """Forecast from earlier cuts, and score every method against what came."""
    from srgm_jax.forecasting.backtest import backtest, leaderboard

    table = backtest(
        inputs,
        horizon,
        level,
        models=models,
        origins=origins,
        start=start,
        effort=effort,
        baselines=baselines,
        columns=columns,
        device=device,
        **reading,
    )
    if out:
        deliver(table, out)
        return
    board = leaderboard(table)
    if len(board):
        terminal.show(board, decimals=dict.fromkeys(board.columns[2:], 3))
        terminal.say(
            "\nMeans over the cases. Error is |ln((forecast + 1) / (actual + 1))|; covered should "
            f"be near {level:g}; a lower interval score and a higher log score are better. "
            "--out FILE writes every project, cut and method."
        )
    show_messages(table[~table["project"].isin(table["project"][table["error"].notna()])])
