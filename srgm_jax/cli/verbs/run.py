from typing import TYPE_CHECKING, Annotated

import typer

from srgm_jax.cli import runs, terminal
from srgm_jax.core.wording import counted

if TYPE_CHECKING:
    import pandas as pd

    from srgm_jax.runs.pipeline import Run

_MOST_ROWS = 8


def command(
    config: runs.ConfigFile,
    store: runs.StoreFolder = None,
    scheduler: runs.Scheduler = None,
    until: Annotated[
        str | None,
        typer.Option(metavar="DATE", help="The last day of dated input, in place of the config's."),
    ] = None,
    wait: runs.Wait = 0.0,
) -> None:
    """Analyse a whole portfolio from a config, into a store and a report.

    Exit status: 3 if an input or an analysis is missing from the run, 4 if a threshold was
    crossed, 5 if the store or the cluster was not available and nothing was published.
    """
    from srgm_jax.runs.run import run

    with runs.store_errors():
        done = run(config, store=store, scheduler=scheduler, until=until, wait=wait)
    _show(done)
    runs.tell_failures(done)
    runs.print_path("Tables", done.folder)
    if done.report:
        runs.print_path("Report", done.folder.parents[1] / done.report.name)
    raise typer.Exit(done.exit_status)


def _show(done: "Run") -> None:

    manifest, changes = done.manifest, done.table("changes")
    terminal.say(
        f"{manifest['title']}, run {int(manifest['run'])}: "
        f"{counted(manifest['projects'], 'project')} in {manifest['seconds']['total']:,.0f} s."
    )
    present = changes[changes["change"] != "gone"]
    if present["verdict"].notna().any():
        terminal.say(f"Trend: {_counts(present['verdict'])}.")
    if manifest["previous_run"]:
        terminal.say(f"Since run {int(manifest['previous_run'])}: {_counts(changes['change'])}.")
        news = changes[changes["change"] != "unchanged"]
        news = news.assign(same=news["verdict"] == news["verdict_before"])
        news = news.sort_values(["same", "new_faults"], ascending=[True, False], kind="stable")
        _table("Changes", news[["project", "summary"]], "changes")
    elif present["expected"].notna().any():
        ahead = present.dropna(subset="expected").sort_values("expected", ascending=False)
        shown = ahead[["project", "faults", "verdict", "expected"]]
        shown = shown.assign(
            remaining=ahead["remaining_in_words"].str.replace(", .*", "", regex=True)
        )
        _table("Most new faults expected", shown.dropna(axis=1, how="all"), "changes")
    _table("Thresholds crossed", done.table("alerts"), "alerts")
    terminal.say()


def _counts(values: "pd.Series") -> str:
    return ", ".join(f"{count:,} {words}" for words, count in values.value_counts().items())


def _table(title: str, rows: "pd.DataFrame", name: str) -> None:
    if len(rows):
        terminal.say(f"\n{title}:")
        terminal.show(rows.head(_MOST_ROWS), decimals={"faults": 0, "expected": 1})
    if len(rows) > _MOST_ROWS:
        terminal.say(f"and {len(rows) - _MOST_ROWS:,} more, in the table {name}.")
