from typing import Annotated, Any

import typer

from srgm_jax.cli import terminal
from srgm_jax.cli.forecasting import Baselines, Columns, Combined, Level, show_messages
from srgm_jax.cli.inputs import Inputs, Out, deliver, reads_input
from srgm_jax.cli.options import Device, Seed
from srgm_jax.effort.defaults import BASELINES


@reads_input
def command(
    inputs: Inputs,
    reading: dict[str, Any],
    horizon: Annotated[
        float,
        typer.Option(metavar="H", help="Periods ahead; for failure times, a length of time."),
    ],
    level: Level = 0.9,
    models: Combined = "all",
    out: Out = None,
    draws: Annotated[
        int,
        typer.Option(
            metavar="N", help="Take parameter uncertainty from N bootstrap refits of each model."
        ),
    ] = 0,
    seed: Seed = 0,
    effort: Annotated[
        str | None,
        typer.Option(
            metavar="METHOD", help="Forecast by a method of `srgm covariates`, such as elasticity."
        ),
    ] = None,
    baselines: Baselines = BASELINES,
    columns: Columns = None,
    device: Device = None,
) -> None:
    """Forecast the new faults of every project, with an interval."""
    from srgm_jax.forecasting.forecast import forecast

    table = forecast(
        inputs,
        horizon,
        level,
        models=models,
        draws=draws,
        seed=seed,
        effort=effort,
        baselines=baselines,
        columns=columns,
        device=device,
        **reading,
    )
    if out:
        deliver(table, out)
        return
    many = table["project"].nunique() > terminal.FEW_PROJECTS
    rows = table.drop_duplicates("project", keep="last") if many else table
    shown = rows[["project", "time", "date", "expected", "lower", "upper"]]
    shown = shown.assign(date=shown["date"].dt.strftime("%Y-%m-%d"))
    terminal.show(
        shown if table["date"].notna().any() else shown.drop(columns="date"),
        decimals={"expected": 1, "lower": 0, "upper": 0},
    )
    terminal.say(
        f"\nNew faults from the end of observation through each time, by {table['model'].iloc[0]}, "
        f"with a {100 * level:g}% interval." + " --out FILE writes every period." * many
    )
    show_messages(rows)
