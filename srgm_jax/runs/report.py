"""A stored run, or what verbs returned, as a report and as plots."""

from collections.abc import Iterator, Mapping
from functools import partial
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from srgm_jax import __version__, verbs
from srgm_jax.core import progress
from srgm_jax.core.errors import InputError, check_choice
from srgm_jax.core.tables import Tables
from srgm_jax.core.wording import listed, quoted
from srgm_jax.data.options import Source
from srgm_jax.data.write import check_destination
from srgm_jax.inference.trend_history import with_trends
from srgm_jax.reporting import overview
from srgm_jax.reporting.page import write_page
from srgm_jax.reporting.rows import by_project
from srgm_jax.reporting.topics import Topics
from srgm_jax.store.folder import REPORT, read_manifest, run_to_show
from srgm_jax.store.parts import batches, groups
from srgm_jax.verbs.declaration import named_tables
from srgm_jax.verbs.fit import curves

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

MOST_PLOTTED = 5_000
_TOPICS = Topics({name: verb.topic for name, verb in verbs.declared().items()})


def report(
    store: str | PathLike[str],
    out: str | PathLike[str] = REPORT,
    *,
    run: int | None = None,
    plotted: int = MOST_PLOTTED,
) -> Path:
    """Write the report of a stored run, and return its path.

    Args:
        store: a store, or the folder of one of its runs.
        out: the HTML file to write.
        run: the number of a run; by default the newest.
        plotted: how many projects get plots. All are listed, and the most pressing are plotted.
    """
    if isinstance(plotted, bool) or not isinstance(plotted, Integral) or plotted < 0:
        raise InputError(f"plotted is {plotted!r}. Give a number of projects, 0 or more.")
    path = check_destination(out, (".html", ".htm"))
    write_report(run_to_show(store, run), path, plotted)
    return path


def write_report(run: Path, path: Path, plotted: int = MOST_PLOTTED) -> None:
    """Write the report of the run in this folder."""
    manifest, entries = read_manifest(run), overview.entries(partial(batches, run))
    chosen = sorted(list(entries)[:plotted], key=lambda name: entries[name].position)

    def with_progress() -> Iterator[tuple[list[str], Tables]]:
        for names, tables in groups(run, chosen, _TOPICS.tables):
            yield names, with_trends(tables)
            progress.checkpoint()
            advance(len(names))

    with progress.task("Plotting", len(chosen)) as advance:
        write_page(path, manifest, entries, with_progress(), _TOPICS, __version__)


def plots(
    results: str | PathLike[str] | Mapping[str, Any],
    project: str | None = None,
    *,
    data: Source | None = None,
    **reading: Any,
) -> dict[str, "Figure"]:
    """The report's plots of one project, as Plotly figures by name.

    Args:
        results: a store, the folder of a run, or what verbs returned under their names, such as
            `{"fit": fit(data), "forecast": forecast(data, 12)}`.
        project: which one, where there are several.
        data: the verbs' input, for the plots of the series and its fitted curves. A store has both.
        reading: options of `read`, for `data`.
    """
    if isinstance(results, Mapping):
        project, tables = _given(results, project, data, reading)
    elif data is not None or reading:
        raise InputError("A store holds its own series. Leave out data and its options.")
    else:
        run = run_to_show(results)
        project = _chosen(project, list(overview.entries(partial(batches, run))))
        [(_, tables)] = groups(run, [project], _TOPICS.tables)
    return _TOPICS.figures(project, by_project(with_trends(tables))[project])


def _given(
    results: Mapping[str, Any], project: str | None, data: Source | None, reading: dict[str, Any]
) -> tuple[str, Tables]:
    from srgm_jax.forecasting.study import Study
    from srgm_jax.inference.fit_table import series_tables

    tables: Tables = {}
    for verb, result in results.items():
        check_choice("table to plot", verb, _TOPICS.tables)
        tables |= named_tables(verb, result)
    study = None if data is None else Study.of(data, None, reading)
    names = [] if study is None else list(study.portfolio.names)
    known = [name for table in tables.values() for name in table["project"].unique()]
    project = _chosen(project, list(dict.fromkeys(known or names)))
    tables = {name: table[table["project"] == project] for name, table in tables.items()}
    if study and project in names:
        own = study.take(np.array([names.index(project)]))
        tables |= series_tables(own.portfolio)
        if len(fits := tables.get("fit", ())) and "fit_curves" not in tables:
            tables["fit_curves"] = curves(own, list(fits["model"]))
    return project, tables


def _chosen(project: str | None, known: list[str]) -> str:
    if project is None and len(known) == 1:
        return known[0]
    if project in known:
        return str(project)
    if not known:
        raise InputError("The results hold no project. Give a store, or the tables of a verb.")
    fault = "Name the project" if project is None else f"There is no project {quoted(str(project))}"
    raise InputError(f"{fault}. Choose from {listed(known)}.")
