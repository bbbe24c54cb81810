"""The tables of `covariates`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from srgm_jax.core import tables

Rows = dict[str, list[tables.Columns]]
"""By table, parts whose column `lane` is the position of each row's project."""

LAYOUTS = {
    "fits": "method:str baseline:str covariates:str status:str weight loglik parameters aic mse "
    "dispersion message:str",
    "coefficients": "method:str baseline:str part:str term:str estimate standard_error",
    "fitted": "time faults:int64 expected",
    "response": "covariate:str effort expected",
    "forecast": "plan:str period:Int64 time expected lower upper outside:bool status:str "
    "message:str",
    "allocation": "goal:str covariate:str amount per_period cost total_cost expected lower upper "
    "expected_without outside:bool outcome:str message:str",
    "selection": "rank:Int64 baseline:str covariates:str criterion:str score loglik aic "
    "message:str",
    "surface": "baseline:str kernel_beta kernel_lambda error",
}


@dataclass(frozen=True)
class Covariates:
    """What `covariates` found. Every table starts with `project`.

    Attributes:
        fits: a row for each project, method and baseline. This is the main table.
        coefficients: the parameters of those fits.
        fitted: the faults found and expected in each period seen.
        response: the next period's faults as one covariate varies.
        forecast: the new faults through each period to come, without a plan and under each.
        allocation: the split of the budget, and the cheapest that reaches the target.
        selection: every subset of the covariates on every baseline, ranked.
        surface: the kernel's cross-validation error over its grid.
    """

    fits: pd.DataFrame
    coefficients: pd.DataFrame
    fitted: pd.DataFrame
    response: pd.DataFrame
    forecast: pd.DataFrame
    allocation: pd.DataFrame
    selection: pd.DataFrame
    surface: pd.DataFrame


def placed(rows: Rows, series: np.ndarray) -> Rows:
    """Rows of some lanes, numbered by the positions `series` that those have in the portfolio."""
    return {
        name: [part | {"lane": series[part["lane"]]} for part in parts if len(part["lane"])]
        for name, parts in rows.items()
    }


def assembled(projects: np.ndarray, pieces: Sequence[Mapping[str, list]]) -> Covariates:
    """The tables, in the order of the projects."""
    names, frames = pd.array(projects, dtype="str"), {}
    for name, layout in LAYOUTS.items():
        parts = [part for piece in pieces for part in piece.get(name, [])]
        table = tables.frame(tables.schema(f"lane:int64 {layout}"), parts)
        table = table.sort_values("lane", kind="stable", ignore_index=True)
        table.insert(0, "project", names.take(table.pop("lane").to_numpy()))
        if "message" in table:
            table["message"] = table["message"].str.strip()
        frames[name] = table
    return Covariates(**frames)
