from typing import TYPE_CHECKING, Annotated, Any

import typer

from srgm_jax.cli import terminal
from srgm_jax.cli.forecasting import show_messages
from srgm_jax.cli.inputs import Inputs, Out, deliver, reads_input
from srgm_jax.cli.options import Device, Models

if TYPE_CHECKING:
    import pandas as pd


@reads_input
def command(
    inputs: Inputs,
    reading: dict[str, Any],
    models: Models = "all",
    out: Out = None,
    top: Annotated[
        int | None,
        typer.Option(
            min=1,
            metavar="N",
            help="Print the N best models of each project. Default: all of them for up to "
            f"{terminal.FEW_PROJECTS} projects, else a line for each project.",
        ),
    ] = None,
    optimizer: Annotated[
        str, typer.Option(metavar="NAME", help="newton, lbfgs or adam.")
    ] = "newton",
    mission: Annotated[
        float | None,
        typer.Option(metavar="TIME", help="The time ahead for reliability. Default: one period."),
    ] = None,
    holdout: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="Also predict the final count without this last share."),
    ] = None,
    device: Device = None,
) -> None:
    """Fit growth models to every project, rank them, and test the trend."""
    from srgm_jax.inference.fit_table import fit

    table = fit(
        inputs,
        models,
        optimizer=optimizer,
        mission=mission,
        holdout=holdout,
        device=device,
        **reading,
    )
    if out:
        deliver(table, out)
        return
    if top is None and table["project"].nunique() > terminal.FEW_PROJECTS:
        _show_portfolio(table)
    else:
        for _, rows in table.groupby("project", sort=False):
            _show_project(rows, top)
        terminal.say("Equal ranks are ties. At a boundary the curve holds, but not each parameter.")
    terminal.say("--out FILE writes every model with its parameters, measures and message.")


def _show_portfolio(table: "pd.DataFrame") -> None:
    best = table.drop_duplicates("project")
    fitted = best["rank"].notna()
    shown = best[["project", "faults"]].assign(
        trend=best["trend"].str.removesuffix(" of growth"),
        best_model=best["model"].where(fitted, ""),
        status=best["status"],
        remaining=_remaining(best),
    )
    terminal.show(shown, decimals={"remaining": 1})
    terminal.say()
    show_messages(best[~fitted])
    trends = best["trend"].replace("", "not read").value_counts()
    counts = ", ".join(f"{n:,} {words}" for words, n in trends.items())
    terminal.say(f"{len(best):,} projects: {counts}. --top N shows the N best models of each.")


def _show_project(rows: "pd.DataFrame", top: int | None) -> None:
    best = rows.iloc[0]
    fitted = rows[rows["rank"].notna()]
    if fitted.empty:
        terminal.say(f"{best['project']}: {best['status']}. {best['message']}\n")
        return
    score = "" if best["trend"] == "too little data" else f" (Laplace {best['laplace']:.2f})"
    terminal.say(
        f"{best['project']}: {best['faults']:,} faults by time {terminal.cell(best['end_time'])}, "
        f"{best['trend']}{score}"
    )
    shown = rows.head(top or len(rows))
    extra = ["predictive_error"] if rows["predictive_error"].notna().any() else ["mse"]
    terminal.show(
        shown[["rank", "model", "status", "loglik", "aic", *extra]].assign(
            remaining=_remaining(shown)
        ),
        decimals={"loglik": 2, "aic": 2, "remaining": 1, "mse": 1, "predictive_error": 3},
    )
    parameters = ", ".join(
        f"{name} = {terminal.cell(best[name])}" + _plus_minus(best[f"{name}_se"])
        for name in best.dropna().index
        if f"{name}_se" in best and name != "total_faults"
    )
    terminal.say(f"\nBest: {best['model']}{parameters and ', with '}{parameters}.")
    for message in shown.loc[shown["rank"].isna(), "message"].unique()[:3]:
        terminal.say(message)
    terminal.say()


def _remaining(rows: "pd.DataFrame") -> "pd.Series":
    """Remaining faults, unless the total that they come from could be almost anything."""
    is_open = rows["rank"].notna() & rows["remaining_faults"].isna()
    is_loose = 2 * rows["total_faults_se"] > rows["total_faults"]
    return rows["remaining_faults"].astype(object).mask(is_open | is_loose, "unclear")


def _plus_minus(error: float) -> str:
    return f" ± {terminal.cell(float(f'{error:.2g}'))}" if error > 0 else ""
