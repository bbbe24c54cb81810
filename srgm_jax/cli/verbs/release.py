from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from srgm_jax.cli import terminal
from srgm_jax.cli.inputs import OptionalInputs, Out, deliver, reads_input
from srgm_jax.cli.options import Device
from srgm_jax.core.wording import first_few

if TYPE_CHECKING:
    import pandas as pd

_SWEPT = (
    *("environment", "test_per_period", "team_per_period", "fix_in_test", "fix_with_team"),
    *("fix_after_team", "life_cycle", "max_test_periods", "required_reliability", "mission"),
)
_CASE = ["project", "scenario"]
_MOST_ADVICE = 12


@reads_input
def command(
    reading: dict[str, Any],
    config: Annotated[
        Path, typer.Option(metavar="FILE", help="The costs, as in configs/release.toml.")
    ],
    inputs: OptionalInputs = None,
    out: Out = None,
    table: Annotated[
        str, typer.Option(metavar="NAME", help="plans, surface, profiles or draws.")
    ] = "plans",
    models: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="The models to choose from by AIC. Default: all."),
    ] = None,
    device: Device = None,
) -> None:
    """Find how long to test, and how long to keep the team, at the least expected cost."""
    from srgm_jax.release_planning.planner import release

    result = release(inputs or None, config, table=table, models=models, device=device, **reading)
    if out:
        deliver(result, out)
    elif table == "plans":
        _show(result)
    else:
        brief = ("project", "scenario", "draw", "fixed", "test_periods", "maintenance_periods")
        terminal.show(result.filter([*brief, "cost", "remaining_cost"]))


def _show(plans: "pd.DataFrame") -> None:
    swept = [name for name in _SWEPT if plans[name].nunique() > 1]
    is_fitted = (plans["status"] != "given").any()
    keys = [name for name in ("project", "model") if is_fitted or plans[name].nunique() > 1]
    further = ["more_test_periods"] if plans["tested_periods"].any() else []
    figures = [*further, "test_periods", "maintenance_periods", "cost", "field_faults"]
    if plans["project"].nunique() > terminal.FEW_PROJECTS or len(swept) > 2:
        figures = ["more_test_periods", "maintenance_periods", "cost"]
    shows_model = plans["project"].nunique() == 1 or plans.duplicated(_CASE).any()
    named = [name for name in keys if name == "project" or shows_model]
    shown = plans[[*named, *(["scenario"] if len(swept) > 3 else swept or ["environment"])]]
    if plans["cost"].isna().any():
        shown = shown.assign(decision=plans["decision"])
    short = {"more_test_periods": "more_tests", "maintenance_periods": "team_periods"}
    shown = shown.join(plans[figures]).rename(columns=short)
    terminal.show(shown, decimals={"cost": 2 if is_fitted else 4, "field_faults": 2})
    terminal.say()
    labels = [name for name in [*keys, *swept] if plans[name].nunique() > 1]
    for _, row in plans.head(_MOST_ADVICE).iterrows():
        label = ", ".join(
            row[name] if name in keys else f"{name} {terminal.cell(row[name])}" for name in labels
        )
        terminal.say(f"{label}{': ' if label else ''}{row['recommendation']}{_robust(row)}")
    if len(plans) > _MOST_ADVICE:
        counts = plans["decision"].str.replace("_", " ").value_counts()
        terminal.say(f"In all: {', '.join(f'{n:,} {name}' for name, n in counts.items())}.")
    for message in plans.loc[plans["message"] != "", "message"].unique()[:5]:
        projects = plans.loc[plans["message"] == message, "project"].unique()
        terminal.say(f"Note{f' on {first_few(projects)}' if keys else ''}: {message}")
    terminal.say("--out FILE writes every plan with its breakdown, range and recommendation.")


def _robust(plan: "pd.Series") -> str:
    if not plan["robust_cost"] < plan["expected_cost"]:
        return ""
    more = plan["robust_test_periods"] - plan["tested_periods"]
    return (
        f" Over all draws, {more:,.0f} more in test and {plan['robust_maintenance_periods']:,.0f} "
        f"with the team cost least: {terminal.cell(plan['robust_cost'])} against "
        f"{terminal.cell(plan['expected_cost'])}."
    )
