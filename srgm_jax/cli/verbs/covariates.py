from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from srgm_jax.cli import terminal
from srgm_jax.cli.forecasting import Baselines, Columns
from srgm_jax.cli.inputs import Inputs, Out, deliver, reads_input
from srgm_jax.cli.options import Device
from srgm_jax.core.errors import InputError, unknown
from srgm_jax.effort.defaults import BASELINES

if TYPE_CHECKING:
    import pandas as pd

    from srgm_jax.effort.results import Covariates

_TABLES = (
    *("fits", "coefficients", "fitted", "response"),
    *("forecast", "allocation", "selection", "surface"),
)
_GOALS = {
    "budget": "The split of the budget that finds most faults, with each project's new faults:",
    "target": "The least effort that reaches the target, with each project's new faults:",
}
_FEW_PROJECTS = 4
_MESSAGES = 12


def _option(metavar: str, text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text)


@reads_input
def command(
    inputs: Inputs,
    reading: dict[str, Any],
    methods: Annotated[
        str,
        _option(
            "A,B",
            "Of elasticity, baseline, effort, effort_curve, proportional, kernel, joint_kernel. "
            "The first gives the forecasts and allocations.",
        ),
    ] = "all",
    baselines: Baselines = BASELINES,
    columns: Columns = None,
    select: Annotated[
        str | None, _option("CRITERION", "Choose covariates and baseline by aic or rolling error.")
    ] = None,
    plans: Annotated[
        list[Path] | None,
        _option("FILE", "The effort of each period to come, in one plan or more."),
    ] = None,
    horizon: Annotated[
        int | None, _option("PERIODS", "How far to forecast and to spread a budget. Default: 4.")
    ] = None,
    level: Annotated[float, _option("P", "The probability of the intervals.")] = 0.9,
    budget: Annotated[float | None, _option("AMOUNT", "Split this to find most faults.")] = None,
    target: Annotated[
        float | None, _option("FAULTS", "Find the least budget for this many more.")
    ] = None,
    costs: Annotated[
        str | None, _option("A=1,B=2", "What can be bought, with unit prices. Default: all, at 1.")
    ] = None,
    stretch: Annotated[
        float, _option("TIMES", "Let a period get this many times the most effort seen in one.")
    ] = 1.0,
    pool: Annotated[
        bool, _option("", "All projects share the budget or target.", "--pool")
    ] = False,
    free: Annotated[bool, _option("", "Let coefficients be negative.", "--free")] = False,
    paper: Annotated[
        bool, _option("", "Follow Rinsaka: raw units, wide search.", "--paper")
    ] = False,
    epsilon: Annotated[
        float, _option("COUNT", "What the kernel counts for a period without faults.")
    ] = 0.5,
    folds: Annotated[
        int | None, _option("K", "Cross-validate the kernel in K folds. Default: leave one out.")
    ] = None,
    table: Annotated[
        str | None, _option("NAME", f"Write or show only this: {', '.join(_TABLES)}.")
    ] = None,
    out: Out = None,
    device: Device = None,
) -> None:
    """Model faults by test effort, compare effort plans, and split a budget."""
    if table is not None and table not in _TABLES:
        raise unknown("table", table, _TABLES)
    asked = {"forecast": bool(plans), "allocation": (budget, target) != (None, None)}
    if table == "allocation" and not asked["allocation"]:
        raise InputError("The table allocation needs a goal. Give --budget or --target.")
    if table == "selection" and select is None:
        raise InputError("The table selection needs a criterion. Give --select aic or rolling.")
    from srgm_jax.effort.covariates import covariates

    result = covariates(
        inputs,
        methods,
        baselines,
        columns=columns,
        select=select,
        plans=plans or None,
        horizon=horizon,
        level=level,
        budget=budget,
        target=target,
        costs=costs,
        stretch=stretch,
        pool=pool,
        free=free,
        paper=paper,
        epsilon=epsilon,
        folds=folds,
        surface=table == "surface",
        device=device,
        **reading,
    )
    if not (out or table):
        _show(result, level)
        return
    deliver(getattr(result, table or "fits"), out)
    for name in (name for name, wanted in asked.items() if wanted and table is None):
        terminal.tell(f"Wrote the fits. Add --table {name} to write the {name}.")


def _show(result: "Covariates", level: float) -> None:
    fits = result.fits
    method = fits["method"].iloc[0]
    if fits["project"].nunique() <= _FEW_PROJECTS:
        for project, rows in fits.groupby("project", sort=False):
            used = rows["covariates"].iloc[rows["weight"].argmax()]
            terminal.say(f"{project}: {used or 'no covariates in use'}")
            terminal.show(
                rows[["method", "baseline", "status", "loglik", "parameters", "aic", "mse"]],
                decimals={"loglik": 2, "parameters": 1, "aic": 2, "mse": 2},
            )
            terminal.say()
    _messages(fits[fits["method"] == method], "baseline")
    if len(result.selection):
        terminal.say(f"The best subsets by {result.selection['criterion'].iloc[0]}:")
        best = result.selection.groupby("project", sort=False).head(3)
        terminal.show(best[["project", "rank", "baseline", "covariates", "score"]])
        terminal.say()

    counts = {"expected": 1, "lower": 0, "upper": 0}
    last = result.forecast.drop_duplicates(["project", "plan"], keep="last")
    last = last.rename(columns={"period": "periods"})
    terminal.say(f"New faults by {method}, with {100 * level:g}% intervals:")
    terminal.show(last[["project", "plan", "periods", *counts]], decimals=counts)
    terminal.say()
    _messages(result.forecast.dropna(subset="period"), "plan")
    for goal, rows in result.allocation.groupby("goal"):
        priced = [] if rows["cost"].round(9).equals(rows["amount"].round(9)) else ["cost"]
        terminal.say(_GOALS[goal])
        terminal.show(
            rows[["project", "covariate", "amount", *priced, *counts]],
            decimals=counts | {"amount": 1, "cost": 1},
        )
        terminal.say()
        _messages(rows, "goal")
    terminal.say(f"--table NAME shows one table in full: {', '.join(_TABLES)}.")


def _messages(table: "pd.DataFrame", key: str) -> None:
    """The longest message of each project and `key`, but none twice for a project."""
    told = table[table["message"] != ""]
    told = told.sort_values("message", key=lambda text: -text.str.len(), kind="stable")
    told = told.drop_duplicates(["project", key]).drop_duplicates(["project", "message"])
    for _, row in told.sort_index().head(_MESSAGES).iterrows():
        terminal.say(f"{row['project']}, {row[key]}: {row['message']}")
    if len(told) > _MESSAGES:
        terminal.say(f"{len(told) - _MESSAGES:,} more messages are in the table.")
    if len(told):
        terminal.say()
