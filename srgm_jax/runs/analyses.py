"""Every analysing verb as plain options in and named tables out, for configs and requests.

A verb's main table has the verb's name, and its others that name as a prefix, as `release_surface`
has. A table has the same columns and types for every shard, also when it is empty.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Annotated, Any, get_type_hints

import numpy as np
import pandas as pd
from pydantic import Field, create_model

from srgm_jax.core import ragged
from srgm_jax.core.scenarios import LISTED
from srgm_jax.core.settings import Section
from srgm_jax.data.portfolio import Portfolio
from srgm_jax.effort.covariates import covariates
from srgm_jax.effort.results import assembled
from srgm_jax.field_reliability.analysis import field
from srgm_jax.field_reliability.settings import FieldSettings
from srgm_jax.forecasting.answers import answers
from srgm_jax.forecasting.backtest import backtest
from srgm_jax.forecasting.forecast import forecast
from srgm_jax.inference.curve_table import curve_table, series_tables
from srgm_jax.inference.fit_table import fit
from srgm_jax.inference.goodness import goodness
from srgm_jax.inference.intervals import intervals
from srgm_jax.release_planning.planner import release_tables
from srgm_jax.release_planning.settings import ReleaseSettings
from srgm_jax.upgrade_planning.planner import upgrade
from srgm_jax.upgrade_planning.settings import UpgradeSettings

Tables = dict[str, pd.DataFrame]

# Arguments that the run gives, or that only Python can.
_NOT_OPTIONS = ("source", "config", "reading", "device", "forecaster", "forecasters")
# `previous` is also a table of the settings of `upgrade`.
_RENAMED = {"previous": "previous_input"}
_NAMES = str | tuple[str, ...]
# Arguments that take objects in Python take only their names or paths here.
_PLAIN_TYPES: dict[str, Any] = {
    **dict.fromkeys(("models", "baselines", "methods", "columns"), _NAMES),
    **dict.fromkeys(("plans", "previous"), Annotated[tuple[str, ...], LISTED]),
    "costs": str | dict[str, float],
}


@dataclass(frozen=True)
class Analysis:
    """One verb.

    Attributes:
        options: its keyword arguments, and the tables of its config where it has one.
        paths: the options that hold file paths. Each is None or a tuple of strings.
        reads_own_table: its source is the input's paths or frames, not a `Portfolio`.
        needs_components: the series "project / part" of one project must share a shard.
        pooling: the options that, when true, need all projects in one shard.
    """

    name: str
    options: type[Section]
    work: Callable[..., Any]
    settings: type[Section] | None = None
    paths: tuple[str, ...] = ()
    reads_own_table: bool = False
    needs_components: bool = False
    pooling: tuple[str, ...] = ()

    def run(self, source: Any, options: Section, reading: Mapping[str, Any] = {}) -> Tables:
        """The tables of one shard. `reading` is for what the verb itself reads from files."""
        arguments = dict(options)
        if self.settings:
            own = {name: arguments.pop(name) for name in self.settings.model_fields}
            # Some verbs tell a key that was given from one left at its default.
            arguments["config"] = {name: own[name] for name in options.model_fields_set & set(own)}
        for argument, option in _RENAMED.items():
            if option in arguments:
                arguments[argument] = arguments.pop(option)
        return named_tables(self.name, self.work(source, **arguments, **reading))


def named_tables(verb: str, result: Any) -> Tables:
    if isinstance(result, pd.DataFrame):
        return {verb: result}
    if isinstance(result, dict):
        return result
    main, *others = (each.name for each in fields(result))
    return {verb: getattr(result, main)} | {f"{verb}_{n}": getattr(result, n) for n in others}


def _analysis(
    name: str,
    verb: Callable[..., Any],
    work: Callable[..., Any] | None = None,
    settings: type[Section] | None = None,
    **traits: Any,
) -> Analysis:
    hints, options = get_type_hints(verb), dict[str, Any]()
    for argument, parameter in inspect.signature(verb).parameters.items():
        if argument in _NOT_OPTIONS:
            continue
        # Strictly, so that `draws = true` is not taken for 1.
        kind = _PLAIN_TYPES.get(argument) or Annotated[hints[argument], Field(strict=True)]
        options[_RENAMED.get(argument, argument)] = (
            kind | None if parameter.default is None else kind,
            ... if parameter.default is parameter.empty else parameter.default,
        )
    section = create_model(
        f"{name.title()}Options", __base__=settings or Section, __module__=__name__, **options
    )
    # Pickle finds a class by its name, and options travel to workers.
    globals()[section.__name__] = section
    return Analysis(name, section, work or verb, settings, **traits)


def _series(source: Portfolio, **reading: Any) -> Tables:
    return series_tables(source)


def _fit(source: Portfolio, **options: Any) -> Tables:
    table = fit(source, **options)
    curves = curve_table(source, table, options["models"], options["optimizer"])
    return {"fit": table, "fit_curves": curves}


def _covariates(source: Portfolio, **options: Any) -> Any:
    """Projects without any covariate are left out, whichever others share their shard."""
    has_effort = np.zeros(len(source), bool)
    for values in source.covariates.values():
        has_effort |= ragged.sums(np.isfinite(values), source.offsets) > 0
    if not has_effort.any():
        return assembled(source.names, [])
    return covariates(source.take(np.flatnonzero(has_effort)), **options)


def _forecast(source: Portfolio, **options: Any) -> pd.DataFrame:
    if options["effort"]:
        # A run gives its models to every analysis, and `effort` takes their place.
        del options["models"]
    source, options = _with_columns(source, options)
    return forecast(source, **options)


def _backtest(source: Portfolio, **options: Any) -> pd.DataFrame:
    source, options = _with_columns(source, options)
    return backtest(source, **options)


def _with_columns(source: Portfolio, options: dict[str, Any]) -> tuple[Portfolio, dict[str, Any]]:
    """For `effort`, an input without covariates counts as one whose covariates are all blank."""
    if source.covariates or not options["effort"]:
        return source, options
    blank = {"effort": np.full(len(source.time), np.nan)}
    return replace(source, covariates=blank), options | {"columns": None}


ANALYSES = {
    each.name: each
    for each in (
        _analysis("series", _series),
        _analysis("fit", fit, _fit),
        _analysis("forecast", forecast, _forecast),
        _analysis("answers", answers),
        _analysis("backtest", backtest, _backtest),
        _analysis("intervals", intervals),
        _analysis("goodness", goodness),
        _analysis("covariates", covariates, _covariates, paths=("plans",), pooling=("pool",)),
        _analysis("release", release_tables, settings=ReleaseSettings),
        _analysis(
            "upgrade",
            upgrade,
            settings=UpgradeSettings,
            paths=("previous_input",),
            needs_components=True,
        ),
        _analysis("field", field, settings=FieldSettings, reads_own_table=True),
    )
}
