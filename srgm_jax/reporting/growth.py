"""The part of a project's page on its faults: what came, what will, and how far to trust that."""

import math

import numpy as np

from srgm_jax import status
from srgm_jax.reporting import figure as draw
from srgm_jax.reporting import wording
from srgm_jax.reporting.figure import BLUE, GREY, INK, ORANGE, PALETTE, Clock, Figure
from srgm_jax.reporting.part import Part
from srgm_jax.reporting.rows import Project, Row

_MOST_POINTS = 160
_RANKED = 8
_WITH_INTERVALS = 3
_SPARK_STEPS = 24
_TARGETS = {
    "share": "Target share found",
    "intensity": "Target fault rate",
    "reliability": "Target reliability",
}


def part(project: Project) -> Part:
    found, clock = Part("Faults"), Clock.of(project)
    for row in project["answers"]:
        _answers(found, row, clock)
    _observed(found, project, clock)
    _trend(found, project, clock)
    _backtest(found, project)
    _models(found, project)
    _intervals(found, project)
    for table in ("forecast", "fit"):
        found.remark(
            *project[table].where(status=status.TOO_LITTLE_DATA)["message"][:1]
            if _is_empty(project, table)
            else ()
        )
    found.remark(*project["forecast"].having("expected")["message"][-1:])
    return found


def _is_empty(project: Project, table: str) -> bool:
    return not {*project[table]["status"]} & {*status.USABLE}


def spark(project: Project) -> str:
    """The fault rate in steps, each a letter from "a" for none to "z" for the highest."""
    if not project["series"] or not project["projects"]:
        return ""
    rates = _rates(project, _SPARK_STEPS)[1]
    return bytes((97 + np.ceil(25 * (rates / (rates.max() or 1)))).astype(np.uint8)).decode()


def _rates(project: Project, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The ends of at most `most` steps, from 0, and the faults per unit of time in each."""
    time, total = project["series"]["time"], project["series"]["faults"].cumsum()
    if project["projects"]["kind"][0] == "times":
        steps = int(np.clip(len(time) // 3, 1, min(most, 40)))
        ends = np.linspace(0, project["projects"]["end_time"][0] or 1, steps + 1)[1:]
        total = np.append(0, total)[np.searchsorted(time, ends, side="right")]
    else:
        kept = draw.thinned(len(time), most)
        ends, total = time[kept], total[kept]
    ends = np.append(0, ends)
    return ends, np.diff(total, prepend=0) / np.diff(ends)


def _answers(found: Part, row: Row, clock: Clock) -> None:
    def within(name: str) -> str:
        return wording.span(row[f"{name}_lower"], row[f"{name}_upper"])

    level, unit = f"{wording.percent(row['level'])} range", clock.period or "unit of time"
    found.fact(
        f"Faults per {unit} now",
        wording.count(row["intensity"])
        if row["intensity"] >= 1
        else wording.number(row["intensity"]),
        f"{level}: {within('intensity')}",
    )
    for name, title in _TARGETS.items():
        ends = [_when(row, f"{name}{end}", clock) for end in ("", "_lower", "_upper")]
        if math.isinf(row[f"time_to_{name}_upper"]) and ends[1] != wording.NEVER:
            # The middle of a range without an end is no date to plan with.
            found.fact(title, "perhaps never", f"{ends[1]} at the earliest")
        else:
            found.fact(
                title, ends[0], f"{level}: {ends[1]} to {ends[2]}" if ends[1] != ends[2] else ""
            )
    found.remark(row["message"])


def _when(row: Row, target: str, clock: Clock) -> str:
    wait = row[f"time_to_{target}"]
    if wait == 0:
        return "now"
    return wording.moment(row[f"date_of_{target}"], float(f"{row['end_time'] + wait:.4g}"))


def _observed(found: Part, project: Project, clock: Clock) -> None:
    series, about, ahead = project["series"], project["projects"], project["forecast"]
    ahead = ahead.having("expected")
    ahead = ahead.take(draw.thinned(len(ahead), _MOST_POINTS)) if ahead else ahead
    if not (series and about):
        if ahead:
            found.figures["forecast"] = alone = Figure(
                "Forecast", "", clock.axis(), draw.amounts("New faults")
            )
            counts = [ahead[name] for name in ("expected", "lower", "upper")]
            alone.forecast(clock(ahead["time"]), *counts, ahead["level"][0])
        return

    unit = clock.period or (
        "period" if (np.diff(series["time"], prepend=0) == 1).all() else "unit of time"
    )
    total = Figure(
        "Faults found, and the forecast" if ahead else "Faults found",
        "",
        clock.axis(),
        draw.amounts("Faults in all"),
    )
    rate = Figure(f"Faults per {unit}", "", clock.axis(), draw.amounts(f"Faults per {unit}"))
    found.figures |= {"faults": total, "rate": rate}
    kept, running = draw.thinned(len(series), _MOST_POINTS), series["faults"].cumsum()
    total.points(
        "Found", clock(series["time"][kept]), running[kept], size=5 if len(kept) < 60 else 4
    )
    ends, rates = _rates(project, _MOST_POINTS)
    rate.steps("Found", clock(ends), rates)
    if about["kind"][0] == "counts" and len(rates) < len(series):
        rate.note = f"Each step is the mean of {-(-len(series) // _MOST_POINTS)} periods."

    curves = project["fit_curves"].groups("model")
    if curves:
        total.note = "The thin lines are the best-fitting curves."
        time = np.append(0, next(iter(curves.values()))["time"])
        at, between = clock(time), clock((time[1:] + time[:-1]) / 2)
        for (model, rows), colour in zip(curves.items(), PALETTE, strict=False):
            total.line(model, at, np.append(0, rows["cumulative"]), colour, 1.5)
            rate.line(model, between, rows["rate"], colour, 1.5)
    if ahead:
        time = np.append(about["end_time"][0], ahead["time"])
        at, counts = clock(time), [np.append(0, ahead[n]) for n in ("expected", "lower", "upper")]
        total.forecast(at, *(running[-1] + each for each in counts), ahead["level"][0])
        if ahead["model"][0] not in curves and curves:
            total.note += " The forecast combines the models, so it need not follow any one."
        with np.errstate(invalid="ignore"):
            rate.steps("Forecast", at, np.diff(counts[0]) / np.diff(time), ORANGE)


def _trend(found: Part, project: Project, clock: Clock) -> None:
    rows = project["trend"]
    if len(rows) < 2:
        return
    test = "The trend test" if project["answers"] else "Laplace's test"
    note = f"{test} on the data known at each time. Chance alone explains a score in the grey."
    found.figures["trend"] = plot = Figure(
        "Trend", note, clock.axis(), draw.axis("← improving   Score   worse →")
    )
    at, edge = clock(rows["time"]), np.full(2, 2.0)
    plot.band("Chance", [at[0], at[-1]], -edge, edge, GREY, showlegend=False, hoverinfo="skip")
    plot.line("Whole history", at, rows["whole"], BLUE)
    if rows.having("recent"):
        plot.line("Latest half", at, rows["recent"], PALETTE[1])


def _backtest(found: Part, project: Project) -> None:
    rows = project["backtest"]
    ours = rows.where(model=rows["model"][0]).having("expected") if rows else rows
    if not ours:
        return
    naive = rows.where(model="naive")
    naive = naive.take(np.isin(naive["cut"], ours["cut"]))
    held, level = int(ours["covered"].sum()), wording.percent(ours["level"][0])
    note = f"The {level} range held what came at {held} of {len(ours)} earlier cuts."
    if naive:
        won = ours["error"].mean() < naive["error"].mean() - 1e-9
        note += f" The forecast {'beat' if won else 'did not beat'} the naive rate."
    found.figures["backtest"] = plot = Figure(
        "Backtest", note, draw.categories("Forecast made at"), draw.amounts("New faults")
    )
    cuts = [wording.moment(row["cut_date"], row["cut"]) for row in ours]
    expected = ours["expected"]
    if np.isinf(ours["upper"]).any():
        plot.note += " A range without an upper end is unbounded."
    with np.errstate(invalid="ignore"):
        bars = {"array": ours["upper"] - expected, "arrayminus": expected - ours["lower"]}
    errors = {name: draw.values(lengths) for name, lengths in bars.items()}
    errors |= {"color": draw.tint(ORANGE, 0.3), "thickness": min(18, 200 / len(ours)), "width": 0}
    plot.points(f"Forecast and {level} range", cuts, expected, ORANGE, 11, error_y=errors)
    plot.points("Naive rate", cuts, naive["expected"], GREY, 11, marker={"symbol": "diamond-open"})
    plot.points("What came", cuts, ours["actual"], INK, 9, marker={"symbol": "x"})


def _models(found: Part, project: Project) -> None:
    fits, tests = project["fit"], project["goodness"]
    best = fits.having("delta_aic").take(slice(_RANKED))
    if len(best) > 1:
        found.figures["ranking"] = plot = Figure(
            "Model ranking",
            "Shorter is better. The data hardly tells apart models within 2 of each other.",
            draw.amounts("AIC above the best"),
            draw.categories(autorange="reversed", showgrid=False, ticklabelstandoff=6),
        )
        behind = best["delta_aic"]
        plot.add(
            "bar",
            "AIC above the best",
            draw.values(behind),
            draw.labels(best["model"]),
            orientation="h",
            marker={"color": np.where(behind < 2, BLUE, "#b6c2d0").tolist()},
            text=["best", *(f"+{value:,.1f}" for value in behind[1:])],
            textposition="outside",
            cliponaxis=False,
            hoverinfo="x+y",
        )
    assessed = dict(zip(tests["model"], tests["assessment"], strict=True))
    found.table(
        "All models",
        fits or tests,
        {
            "Model": "model",
            "Status": lambda row: row["status"].replace("_", " "),
            "Test of fit": lambda row: assessed.get(row["model"], ""),
        }
        | (
            {
                "Rank": "rank",
                "AIC above the best": lambda row: wording.number(round(row["delta_aic"], 1)),
                "Total faults": lambda row: wording.fitted_total(
                    row["total_faults"], row["total_faults_se"]
                ),
            }
            if fits
            else {}
        ),
        "A total and its standard error hold only if that model is right and faults come "
        "independently. Plan with the forecast."
        if fits
        else "",
        folded=True,
    )


def _intervals(found: Part, project: Project) -> None:
    rows = project["intervals"]
    if not rows:
        return
    ranked = [name for name in project["fit"]["model"] if name in rows["model"]]
    if ranked:
        best = ranked[:_WITH_INTERVALS]
        rows = rows.take(np.concatenate([np.flatnonzero(rows["model"] == name) for name in best]))

    def estimate(row: Row) -> str:
        is_open = math.isinf(row["lower"]) or math.isinf(row["upper"])
        return "poorly determined" if is_open else wording.number(row["estimate"])

    found.table(
        "Parameters of the best models" if ranked else "Parameters",
        rows.having("lower"),
        {
            "Model": "model",
            "Parameter": "parameter",
            "Estimate": estimate,
            f"{wording.percent(rows['level'][0])} range": ("lower", "upper"),
        },
        folded=True,
    )
