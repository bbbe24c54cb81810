"""Software reliability growth models for thousands of projects at once.

Every verb of the `srgm` command is a function here. Names are imported on first use, so that
importing the package loads neither JAX nor pandas.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "InputError": "core.errors",
    "Model": "catalogue.model",
    "Outlook": "forecasting.outlook",
    "Portfolio": "data.portfolio",
    "add_model": "catalogue.registry",
    "answers": "forecasting.answers",
    "backtest": "forecasting.backtest",
    "covariates": "effort.covariates",
    "field": "field_reliability.analysis",
    "fit": "inference.fit_table",
    "forecast": "forecasting.forecast",
    "goodness": "inference.goodness",
    "inspect": "data.read",
    "intervals": "inference.intervals",
    "models": "catalogue.registry",
    "plots": "reporting.plots",
    "read": "data.read",
    "release": "release_planning.planner",
    "release_tables": "release_planning.planner",
    "report": "reporting.report",
    "run": "runs.run",
    "serve": "service.serve",
    "simulate": "data.simulate",
    "sweep": "runs.sweep",
    "upgrade": "upgrade_planning.planner",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*globals(), *_HOMES])
