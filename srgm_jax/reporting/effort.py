"""The part of a project's page on test effort."""

import numpy as np

from srgm_jax.core import wording
from srgm_jax.reporting import figure as draw
from srgm_jax.reporting.figure import BLUE, PALETTE, Figure, TimeAxis
from srgm_jax.reporting.part import Part, expected_count
from srgm_jax.reporting.rows import Project, Row, TableRows

_MOST_POINTS = 400
_DETAILS = ("coefficients", "fitted", "response", "forecast", "allocation", "surface", "modules")
TABLES = {"covariates": ""} | {f"covariates_{name}": "" for name in _DETAILS}


def part(project: Project) -> Part:
    found, fits = Part("Test effort"), project["covariates"]
    if not fits:
        return found
    clock, main = TimeAxis.of(project), fits.row(int(np.nan_to_num(fits["weight"]).argmax()))
    _fitted(found, project["covariates_fitted"], main, clock)
    _plans(found, project["covariates_forecast"].having("expected"), clock)
    _response(found, project["covariates_response"].having("expected"))
    _surface(found, project["covariates_surface"], main)
    _modules(found, project["covariates_modules"])
    allocation = project["covariates_allocation"]
    found.remark(main["message"], *allocation["message"])

    found.table(
        "Forecast by plan",
        _last_of_each(project["covariates_forecast"]),
        {
            "Plan": "plan",
            "Periods": "period",
            "New faults": expected_count,
            "Range": ("lower", "upper"),
            "Caution": "message",
        },
    )
    found.table(
        "How to spend the effort",
        allocation.having("amount"),
        {
            "Goal": "goal",
            "Activity": "covariate",
            "Amount": "amount",
            "Per period": "per_period",
            "Cost": "cost",
            "Faults that the whole plan finds": expected_count,
            "Range": ("lower", "upper"),
        },
    )
    found.table(
        "All methods",
        fits,
        {
            "Method": "method",
            "Baseline": "baseline",
            "Covariates": "covariates",
            "Status": lambda row: row["status"].replace("_", " "),
            "AIC": lambda row: wording.decimal(row["aic"]),
            "Weight": lambda row: wording.percent(round(row["weight"], 3)),
        },
        folded=True,
    )
    terms = project["covariates_coefficients"].where(
        method=main["method"], baseline=main["baseline"]
    )
    found.table(
        f"Effects of the covariates ({main['method']} on {main['baseline']})",
        terms.take(terms["part"] != "baseline") if terms else terms,
        {
            "Part": "part",
            "Term": "term",
            "Estimate": "estimate",
            "Standard error": "standard_error",
        },
        folded=True,
    )
    return found


def _modules(found: Part, rows: TableRows) -> None:
    found.table(
        "Total faults by static metrics",
        rows,
        {
            "Baseline": "baseline",
            "Total": lambda row: wording.fitted_total(row["total_faults"], row["total_faults_se"]),
            "Remaining": lambda row: wording.fitted_remainder(
                row["remaining_faults"], row["total_faults"], row["total_faults_se"]
            ),
            "Caution": "message",
        },
    )


def _last_of_each(forecast: TableRows) -> TableRows:
    plans = forecast["plan"]
    return forecast.take(np.append(plans[1:] != plans[:-1], True)) if forecast else forecast


def _fitted(found: Part, rows: TableRows, main: Row, clock: TimeAxis) -> None:
    if not rows.having("expected"):
        return
    note = f"The {main['method']} method, with {main['covariates'] or 'no covariate'}."
    if len(rows) > _MOST_POINTS:
        note += f" The last {_MOST_POINTS} periods are shown."
    found.figures["effort_fit"] = plot = Figure(
        "Faults explained by effort", note, clock.axis(), draw.amounts("Faults in the period")
    )
    ends = np.append(0, rows["time"])[-_MOST_POINTS - 1 :]
    rows = rows.take(slice(-_MOST_POINTS, None))
    plot.steps("Found", clock(ends), rows["faults"])
    plot.line("Expected", clock((ends[1:] + ends[:-1]) / 2), rows["expected"], BLUE)


def _plans(found: Part, rows: TableRows, clock: TimeAxis) -> None:
    plans = rows.groups("plan")
    if not plans:
        return
    note = "The plan “recent” goes on as lately. A dotted plan lies outside the effort seen so far."
    if len(plans) > len(PALETTE):
        note += f" These are the first {len(PALETTE)} of {len(plans)} plans."
    found.figures["effort_plans"] = plot = Figure(
        "Forecast under each plan", note, clock.axis(), draw.amounts("New faults")
    )
    for (name, own), colour in zip(plans.items(), PALETTE, strict=False):
        at, dash = clock(own["time"]), "dot" if own["outside"].any() else "solid"
        if len(plans) <= 3:
            plot.band(name, at, own["lower"], own["upper"], colour)
        plot.line(
            name,
            at,
            own["expected"],
            colour,
            dash=dash,
            legendgroup=draw.text(name),
            showlegend=True,
        )


def _response(found: Part, rows: TableRows) -> None:
    covariates = rows.groups("covariate")
    if not covariates:
        return
    note = "The next period's faults as one activity varies. A flat line means no effect."
    if len(covariates) > len(PALETTE):
        note += f" These are the first {len(PALETTE)} of {len(covariates)} activities."
    found.figures["effort_response"] = plot = Figure(
        "What more effort would find",
        note,
        draw.axis("Effort, as a share of the most shown for that activity", tickformat=".0%"),
        draw.amounts("Faults expected"),
    )
    for (name, own), colour in zip(covariates.items(), PALETTE, strict=False):
        effort = own["effort"]
        plot.line(
            name,
            draw.values(effort / (np.abs(effort).max() or 1)),
            own["expected"],
            colour,
            customdata=draw.values(effort),
            hovertemplate="%{customdata} finds %{y}",
            showlegend=True,
        )


def _surface(found: Part, rows: TableRows, main: Row) -> None:
    rows = rows.take(np.isfinite(rows["error"]))
    rows = rows.where(baseline=main["baseline"]) or rows
    if not rows:
        return
    rows = rows.where(baseline=rows["baseline"][0])
    found.figures["kernel"] = plot = Figure(
        "Choice of the kernel",
        f"The cross-validation error on the {rows['baseline'][0]} baseline. Darker is better.",
        draw.axis("Kernel β", type="log", dtick=1),
        draw.axis("Penalty λ", type="log", dtick=1),
    )
    plot.surface("Error", rows["kernel_beta"], rows["kernel_lambda"], rows["error"])
    best = rows.row(int(rows["error"].argmin()))
    plot.star("Least error", best["kernel_beta"], best["kernel_lambda"])
