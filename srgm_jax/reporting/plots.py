"""The plots of one project, for its page in the report and as Plotly figures."""

from collections.abc import Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from srgm_jax.core.errors import InputError
from srgm_jax.data.table import listed, quoted
from srgm_jax.reporting import effort, evidence, field, growth, overview, release, upgrade
from srgm_jax.reporting.figure import TEMPLATE, text
from srgm_jax.reporting.part import Part
from srgm_jax.reporting.rows import Project, by_project
from srgm_jax.reporting.trends import with_trends
from srgm_jax.store import reading as stored

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


def parts(project: Project) -> list[Part]:
    """The topics on which the tables say something of this project."""
    found = (topic.part(project) for topic in (growth, release, upgrade, field, effort, evidence))
    return list(filter(None, found))


def plots(
    results: str | PathLike[str] | Mapping[str, Any],
    project: str | None = None,
    *,
    data: Any = None,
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
    from plotly.graph_objects import Figure

    if isinstance(results, Mapping):
        project, tables = _given(results, project, data, reading)
    elif data is not None or reading:
        raise InputError("A store holds its own series. Leave out data and its options.")
    else:
        run = stored.run_to_show(results)
        project = _chosen(project, list(overview.entries(run)))
        [(_, tables)] = stored.groups(run, [project])
    figures = {}
    for part in parts(by_project(with_trends(tables))[project]):
        for name, figure in part.figures.items():
            title = {
                "text": text(f"{project}: {figure.title}"),
                "subtitle": {"text": text(figure.note)},
            }
            figures[name] = Figure(figure.json()).update_layout(
                template=TEMPLATE, title=title | {"y": 0.94}, margin={"t": 120}
            )
    return figures


def _given(
    results: Mapping[str, Any], project: str | None, data: Any, reading: dict[str, Any]
) -> tuple[str, dict[str, pd.DataFrame]]:
    from srgm_jax.data.read import read
    from srgm_jax.inference.curve_table import curve_table, series_tables
    from srgm_jax.runs.analyses import named_tables

    tables: dict[str, pd.DataFrame] = {}
    for verb, result in results.items():
        stored.check_name(verb)
        tables |= named_tables(verb, result)
    portfolio = None if data is None else read(data, **reading)
    known = [name for table in tables.values() for name in table["project"].unique()]
    project = _chosen(project, list(dict.fromkeys(known or (portfolio.names if portfolio else ()))))
    tables = {name: table[table["project"] == project] for name, table in tables.items()}
    if portfolio and project in portfolio.names:
        own = portfolio.take(np.flatnonzero(portfolio.names == project))
        tables |= series_tables(own)
        if len(fits := tables.get("fit", ())) and "fit_curves" not in tables:
            tables["fit_curves"] = curve_table(own, fits, list(tables["fit"]["model"]))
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
