import math
from typing import TYPE_CHECKING, Annotated, Any

import typer

from srgm_jax.cli import terminal
from srgm_jax.cli.forecasting import Combined, Draws, Level, Window, show_messages
from srgm_jax.cli.inputs import Inputs, Out, deliver, reads_input
from srgm_jax.cli.options import Device, Seed

if TYPE_CHECKING:
    import pandas as pd


@reads_input
def command(
    inputs: Inputs,
    reading: dict[str, Any],
    horizon: Window = None,
    level: Level = 0.9,
    models: Combined = "all",
    out: Out = None,
    mission: Annotated[
        float | None,
        typer.Option(metavar="TIME", help="The time ahead for reliability. Default: one period."),
    ] = None,
    target_intensity: Annotated[
        float | None, typer.Option(metavar="RATE", help="When do faults come no faster than this?")
    ] = None,
    target_reliability: Annotated[
        float | None, typer.Option(metavar="CHANCE", help="When is a mission this likely to pass?")
    ] = None,
    target_share: Annotated[
        float, typer.Option(metavar="SHARE", help="When has this share of all faults been found?")
    ] = 0.95,
    draws: Draws = 200,
    seed: Seed = 0,
    device: Device = None,
) -> None:
    """Say for each project whether it is improving, what remains, and when targets are met."""
    from srgm_jax.forecasting.answers import answers

    table = answers(
        inputs,
        horizon,
        level,
        models=models,
        mission=mission,
        target_intensity=target_intensity,
        target_reliability=target_reliability,
        target_share=target_share,
        draws=draws,
        seed=seed,
        device=device,
        **reading,
    )
    if out:
        deliver(table, out)
        return
    if len(table) > terminal.FEW_PROJECTS:
        _show_portfolio(table)
    else:
        for _, row in table.iterrows():
            _show_project(row)
    terminal.say(f"Intervals are at {100 * level:g}%. --out FILE writes every answer.")
    show_messages(table)


def _show_portfolio(table: "pd.DataFrame") -> None:
    shown = table[["project", "verdict", "expected", "lower", "upper"]].assign(
        remaining=table.apply(_remaining, axis=1),
        beat_naive=table["beat_naive"].map({True: "yes", False: "no"}),
    )
    terminal.show(shown, decimals={"expected": 1, "lower": 0, "upper": 0, "remaining": 0})
    counts = ", ".join(f"{n:,} {words}" for words, n in table["verdict"].value_counts().items())
    terminal.say(f"\n{len(table):,} projects: {counts}.")


def _remaining(row: "pd.Series") -> float | str:
    """Without an upper bound the median is no figure to plan by, so the lower bound stands in."""
    if math.isfinite(row["remaining"]) and math.isinf(row["remaining_upper"]):
        return f"{row['remaining_lower']:.0f} or more"
    return float(row["remaining"])


def _show_project(row: "pd.Series") -> None:
    known = row.dropna()

    def line(label: str, name: str, prefix: str | None = None, infinite: str = "unbounded") -> None:
        if name not in known:
            return
        prefix = f"{name}_" if prefix is None else prefix
        centre, lower, upper = (
            infinite if math.isinf(value) else terminal.cell(float(f"{value:.3g}"))
            for value in (row[name], row[f"{prefix}lower"], row[f"{prefix}upper"])
        )
        date = known.get(name.replace("time_to_", "date_of_")) if "time_to_" in name else None
        when = f", on {date:%Y-%m-%d}" if date else ""
        terminal.say(f"  {label}: {centre} ({lower} to {upper}){when}")

    terminal.say(f"{row['project']}: {known.get('verdict', row['status'])}")
    through = f"{row['date']:%Y-%m-%d}" if "date" in known else f"time {terminal.cell(row['time'])}"
    line(f"New faults through {through}", "expected", "")
    line("Remaining faults", "remaining")
    line("Faults per unit of time now", "intensity")
    line(f"Reliability over {terminal.cell(row['mission'])}", "reliability")
    targets = {
        "intensity": f"an intensity of {row['target_intensity']}",
        "reliability": f"a reliability of {row['target_reliability']}",
        "share": f"{100 * row['target_share']:g}% found",
    }
    for name, words in targets.items():
        line(f"Time until {words}", f"time_to_{name}", infinite="never")
    if "beat_naive" in known:
        terminal.say(
            f"  Its backtest {'beat' if row['beat_naive'] else 'did not beat'} the naive rate: "
            f"error {row['backtest_error']:.2f} against {row['naive_error']:.2f}"
        )
    terminal.say()
