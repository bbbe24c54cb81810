from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from srgm_jax.cli import terminal
from srgm_jax.cli.forecasting import show_messages
from srgm_jax.cli.inputs import OptionalInputs, Out, deliver, reads_input
from srgm_jax.cli.options import check_table

if TYPE_CHECKING:
    import pandas as pd

    from srgm_jax.field_reliability.analysis import FieldTables

_MOST_ADVICE = 12
_FIGURES = "failures rate expected lower upper latent_defects"
_DECIMALS = dict.fromkeys(("expected", "lower", "upper", "latent_defects", "defects", "unseen"), 0)


@reads_input
def command(
    reading: dict[str, Any],
    inputs: OptionalInputs = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Settings, as in configs/field.toml.")
    ] = None,
    horizon: Annotated[
        int | None, typer.Option(metavar="N", help="The periods to forecast. Default: 12.")
    ] = None,
    level: Annotated[
        float | None, typer.Option(metavar="SHARE", help="The level of intervals. Default: 0.9.")
    ] = None,
    out: Out = None,
    table: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="summary, forecast, history, steps, latent, histogram or maintenance.",
        ),
    ] = "summary",
) -> None:
    """Forecast failures in the field, count latent defects, and time preventive maintenance."""
    from srgm_jax.field_reliability.analysis import FieldTables, field

    check_table(table, FieldTables)
    tables = field(inputs or None, config, horizon=horizon, level=level, **reading)
    if out or table != "summary":
        deliver(getattr(tables, table), out)
    else:
        _show(tables)


def _show(tables: "FieldTables") -> None:
    from srgm_jax.field_reliability.records import ALL

    summary = tables.summary
    is_one = summary["project"].nunique() == 1
    has_strata = (summary["stratum"] != ALL).any()
    keys = "stratum" if is_one and has_strata else "project" + " stratum" * int(has_strata)
    details = " histogram" * is_one
    _show_columns(summary, f"{keys} {'users ' * is_one}{_FIGURES}{details}")
    if is_one:
        whole = summary["stratum"].iloc[-1]
        steps, latent = (each[each["stratum"] == whole] for each in (tables.steps, tables.latent))
        if len(steps) > 1:
            _show_columns(steps, "step event start_time rate rate_no_maintenance rate_perfect")
        if len(latent):
            latest = latent[latent["step"].fillna(0) == latent["step"].fillna(0).max()]
            _show_columns(latest, "estimator reports distinct pairs defects lower upper")
        if len(tables.maintenance) > 1:
            _show_columns(tables.maintenance, "scenario per_release per_failure interval cost")
    shown = summary if is_one else summary.drop_duplicates("project", keep="last")
    for row in (shown.tail if is_one else shown.head)(_MOST_ADVICE).itertuples():
        label = row.stratum if is_one and len(shown) > 1 else row.project
        terminal.say(f"{label}: {row.message if row.status == 'failed' else row.recommendation}")
    if len(shown) > _MOST_ADVICE:
        terminal.say(f"{len(shown) - _MOST_ADVICE:,} more recommendations are in the summary.")
    _show_notes(summary[summary["status"] != "failed"], is_one)
    terminal.say("--out FILE writes the summary; --table NAME picks another table.")


def _show_notes(summary: "pd.DataFrame", is_one: bool) -> None:
    """Each sentence once, with the projects that it concerns."""
    notes = summary.assign(message=summary["message"].str.split(r"(?<=\.) ")).explode("message")
    if not is_one:
        show_messages(notes)
    elif said := " ".join(filter(None, notes["message"].unique())):
        terminal.say(f"Note: {said}")


def _show_columns(table: "pd.DataFrame", names: str) -> None:
    shown = table[names.split()]
    terminal.show(shown.loc[:, (shown.notna() & shown.ne("")).any()], decimals=_DECIMALS)
    terminal.say()
