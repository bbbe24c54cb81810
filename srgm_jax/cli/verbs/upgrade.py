from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from srgm_jax.cli import terminal
from srgm_jax.cli.forecasting import show_messages
from srgm_jax.cli.inputs import OptionalInputs, Out, deliver, reads_input
from srgm_jax.cli.options import check_table

if TYPE_CHECKING:
    import pandas as pd

    from srgm_jax.upgrade_planning.planner import UpgradeTables

_MOST_COMPONENTS = 10
_HEADINGS = {
    "imperfect_debugging": "imperfect",
    "recommended_date": "date",
    **dict.fromkeys(("upgrade_time", "recommended_time"), "time"),
}


@reads_input
def command(
    reading: dict[str, Any],
    inputs: OptionalInputs = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Settings, as in configs/upgrade.toml.")
    ] = None,
    previous: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The previous release's data, which sets the target."),
    ] = None,
    out: Out = None,
    table: Annotated[
        str, typer.Option(metavar="NAME", help="plans, components, curves, efforts or paths.")
    ] = "plans",
) -> None:
    """Time the next major version of an open-source project. --by names its components."""
    from srgm_jax.upgrade_planning.planner import UpgradeTables, upgrade

    check_table(table, UpgradeTables)
    tables = upgrade(inputs or None, config, previous=previous, **reading)
    if out or table != "plans":
        deliver(getattr(tables, table), out)
        return
    best = tables.plans[tables.plans["best"]]
    if best["project"].nunique() > terminal.FEW_PROJECTS:
        _show_plans(best, ["project"], "recommended_time wait recommended_date target_time")
        show_messages(best[best["wait"].isna()])
        if best["cycle_assumed"].any():
            terminal.say("These times are provisional until effort.previous_cycle is set.")
    else:
        for project in best["project"].unique():
            _show_project(tables, project)
    terminal.say(
        "--out FILE writes every plan with its recommendation; --table NAME picks another."
    )


def _show_plans(plans: "pd.DataFrame", keys: list[str], figures: str) -> None:
    keys = [*keys, "scenario"] if plans["scenario"].nunique() > 1 else keys
    shown = plans[[*keys, *figures.split()]]
    shown = shown.loc[:, shown.notna().any()]
    terminal.show(
        shown.rename(columns=_HEADINGS),
        decimals={"time": 1, "wait": 1, "target_time": 1, "imperfect": 4, "sigma": 4},
    )
    terminal.say()


def _show_project(tables: "UpgradeTables", project: str) -> None:
    plans = tables.plans[tables.plans["project"] == project]
    best = plans[plans["best"]]
    first = best.iloc[0]
    if not first["shape"]:
        terminal.say(f"{project}: {first['status']}. {first['message']}\n")
        return
    terminal.say(
        f"{project}: {first['known_faults']:,.0f} faults known at time "
        f"{terminal.cell(first['start_time'])}; now is time {terminal.cell(first['end_time'])}"
    )
    figures = "mse sigma upgrade_time wait imperfect_debugging"
    if len(plans) == len(best):
        _show_plans(plans, [], f"{figures} effort target_time")
    else:
        _show_plans(plans[plans["scenario"] == first["scenario"]], ["shape", "method"], figures)
    parts = tables.components.merge(best.head(1)[["project", "shape", "method"]])
    if len(parts) > 1:
        terminal.say(f"{first['identified_components']} of {len(parts)} rates are identified:")
        largest = parts.nlargest(_MOST_COMPONENTS, "share")
        terminal.show(largest[["component", "faults", "share", "rate"]], decimals={"share": 3})
        terminal.say()
    if len(plans) > len(best):
        terminal.say(f"Chosen by MSE: {first['shape']} by {first['method']}.")
    for row in best.head(12).itertuples():
        terminal.say(f"Scenario {row.scenario}: " * (len(best) > 1) + row.recommendation)
    terminal.say(f"Note: {first['message']}\n" if first["message"] else "")
