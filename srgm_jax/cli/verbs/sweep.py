from typing import TYPE_CHECKING, Annotated

import typer

from srgm_jax.cli import runs, terminal
from srgm_jax.cli.inputs import Out, deliver

if TYPE_CHECKING:
    import pandas as pd

_SHOWN = {
    "fit": ["place", "model", "optimizer", "usable", "mean_rank", "wins", "error", "delta_aic"],
    "kernel": ["place", "model", "setting", "usable", "mean_rank", "wins", "error"],
    "release": ["model", "setting", "usable", "test_periods", "cost"],
}
_DECIMALS = {"usable": 2, "mean_rank": 2, "wins": 2, "error": 3} | dict.fromkeys(
    ("delta_aic", "test_periods", "cost"), 1
)


def command(
    config: runs.ConfigFile,
    store: runs.StoreFolder = None,
    scheduler: runs.Scheduler = None,
    wait: runs.Wait = 0.0,
    top: Annotated[
        int, typer.Option(min=1, metavar="N", help="The rows to print of each leaderboard.")
    ] = 5,
    out: Out = None,
) -> None:
    """Sweep data sets, models, optimisers, cuts and settings, and print the leaderboard.

    The long table of results is in the store; --out writes the whole leaderboard. The exit
    statuses are those of `srgm run`.
    """
    from srgm_jax.data.write import check_not_input
    from srgm_jax.runs.sweep import sweep

    with runs.store_errors():
        done = sweep(config, store=store, scheduler=scheduler, wait=wait)
    runs.tell_failures(done)
    board = done.table("leaderboard")
    if out:
        check_not_input(out, [config.parent / each["path"] for each in done.manifest["inputs"]])
        deliver(board, out)
    else:
        rows, series = done.manifest["rows"]["results"], done.manifest["projects"]
        terminal.say(f"{done.manifest['title']}: {rows:,} results for {series:,} series.\n")
        _show(board[board["dataset"] == board["dataset"].iloc[0]], top)
        runs.print_path("Tables", done.folder)
    raise typer.Exit(done.exit_status)


def _show(board: "pd.DataFrame", top: int) -> None:
    for (cut, analysis), rows in board.groupby(["cut", "analysis"], sort=False):
        order = ", ranked by AIC" if cut == 1 else ", ranked by the forecast of the rest"
        terminal.say(f"{analysis} on {cut:.0%} of each series{order * (analysis != 'release')}:")
        shown = rows[_SHOWN[analysis]].dropna(axis=1, how="all")
        terminal.show(shown.head(top), decimals=_DECIMALS)
        terminal.say(f"and {len(rows) - top:,} more.\n" if len(rows) > top else "")
