"""The `covariates` verb: what test effort has found, and what more of it would."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from srgm_jax.catalogue.registry import Models, resolve
from srgm_jax.core import progress, status
from srgm_jax.core.checks import check_level, check_number, check_whole
from srgm_jax.core.errors import InputError, unknown
from srgm_jax.core.workers import chunks, parallel_map
from srgm_jax.data.portfolio import Portfolio
from srgm_jax.data.read import read
from srgm_jax.data.table import listed
from srgm_jax.effort import budgets, selection
from srgm_jax.effort.analysis import analyse, refused
from srgm_jax.effort.defaults import BASELINES
from srgm_jax.effort.eigen import one_blas_thread
from srgm_jax.effort.fitted import Settings
from srgm_jax.effort.kernel import MOST_PERIODS
from srgm_jax.effort.methods import resolve_methods
from srgm_jax.effort.panel import NEEDS_COUNTS, Panel, alike, width_of
from srgm_jax.effort.plans import MOST_PERIODS as MOST_HORIZON
from srgm_jax.effort.plans import PlanSource, read_plans
from srgm_jax.effort.request import Request, chosen_columns, chosen_costs
from srgm_jax.effort.results import Covariates, Rows, assembled, placed
from srgm_jax.engine.programs import on_device

Group = tuple[np.ndarray, tuple[str, ...]]

# Numbers in one array of a chunk. This bounds memory.
_CHUNK_CELLS = 500_000


def covariates(
    source: Any,
    methods: str | Sequence[str] = "all",
    baselines: Models = BASELINES,
    *,
    columns: str | Sequence[str] | None = None,
    select: str | None = None,
    plans: PlanSource | Sequence[PlanSource] | None = None,
    horizon: int | None = None,
    level: float = 0.9,
    budget: float | None = None,
    target: float | None = None,
    costs: str | Mapping[str, float] | None = None,
    stretch: float = 1.0,
    pool: bool = False,
    free: bool = False,
    paper: bool = False,
    epsilon: float = 0.5,
    folds: int | None = None,
    surface: bool = False,
    device: str | None = None,
    **reading: Any,
) -> Covariates:
    """Fit growth models with test effort, forecast under plans, and split a budget.

    Args:
        source: a path, a list of paths, a DataFrame or a `Portfolio`, with counts per period.
        methods: of elasticity, baseline, effort, effort_curve, proportional, kernel and
            joint_kernel. All are fitted; the first gives the forecasts and allocations.
        baselines: models of the catalogue. The answers average over them by Akaike weight.
        columns: the covariates to use; by default every further numeric column.
        select: "aic" or "rolling" ranks every subset of them on every baseline, for the first
            method, and answers from the best.
        plans: files or frames with the effort of each period to come.
        horizon: the periods to forecast without a plan and to spend a budget over. By default 4,
            and for the forecast the length of the longest plan.
        level: the probability of the intervals.
        budget: split this much among the covariates so as to find most faults.
        target: find the least budget that is expected to find this many more faults.
        costs: the price of a unit of each covariate that can be bought, as a mapping or as
            "a=80,b=5". By default all can, at 1.
        stretch: the most effort that a period may get, as a multiple of the most seen in one.
        pool: all projects share the budget or the target, in place of one each.
        free: let coefficients and elasticities be negative.
        paper: use covariates in their own units, and the wide kernel search, as Rinsaka does.
        epsilon: what the kernel counts for a period without faults.
        folds: k-fold cross-validation of the kernel, in place of leave-one-out.
        surface: fill the table `surface`, with 900 rows for each project and baseline.
        device: "cpu", "gpu", "gpu:1" and so on.
        reading: options of `read`.
    """
    chosen, models = resolve_methods(methods), resolve(baselines)
    goals = {"budget": budget, "target": target}
    amounts = {name: value for name, value in goals.items() if value is not None}
    for name, value in (amounts | {"stretch": stretch, "epsilon": epsilon}).items():
        check_number(name, value, 0, 1e100, "a number above 0")
    check_level(level)
    if horizon is not None:
        check_whole("horizon", horizon, 1, MOST_HORIZON)
    if folds is not None:
        check_whole("folds", folds, 2, MOST_PERIODS)
    if select is not None and select not in selection.CRITERIA:
        raise unknown("criterion", str(select), selection.CRITERIA)
    if not amounts and (pool or costs is not None):
        raise InputError("costs and pool say how to spend. Give a budget or a target as well.")
    if surface and not any(method.has_surface for method in chosen):
        raise InputError("Only kernel and joint_kernel have a surface. Add one to the methods.")

    with on_device(device), one_blas_thread(), np.errstate(all="ignore"):
        portfolio = read(source, **reading)
        known = list(portfolio.covariates)
        names = chosen_columns(columns, known)
        marks = {name: reading.get(name) for name in ("decimal", "encoding")}
        request = Request(
            methods=chosen,
            baselines=models,
            settings=Settings(bool(free), bool(paper), float(epsilon), folds),
            named=[] if columns is None else names,
            select=select,
            plans=[] if plans is None else read_plans(plans, known, portfolio.names, **marks),
            horizon=horizon,
            level=level,
            goals={name: float(value) for name, value in amounts.items()},
            costs=chosen_costs(costs, names),
            stretch=stretch,
            pool=pool,
            surface=surface,
        )
        groups = alike(portfolio, names)
        _check_limits(request, groups)
        result = assembled(portfolio.names, _rows(request, portfolio, groups))
    _notes(result, request, names, groups)
    return result


def _check_limits(request: Request, groups: list[Group]) -> None:
    for _, present in groups:
        several = request.methods[0].most_columns > 1
        if request.select and several and len(present) > selection.MOST_COLUMNS:
            raise InputError(
                f"select tries every subset of at most {selection.MOST_COLUMNS} covariates. "
                f"Name fewer of {listed(present)} with columns."
            )
        if request.goals and len(request.costs.keys() & present) > budgets.MOST_ACTIVITIES:
            raise InputError(
                f"A budget is split among at most {budgets.MOST_ACTIVITIES} covariates. Name "
                f"those of {listed(present)} that can be bought with costs."
            )
    if request.pool and sum(len(series) for series, _ in groups) > budgets.MOST_POOLED:
        raise InputError(f"At most {budgets.MOST_POOLED:,} projects share a pool. Give fewer.")


def _rows(request: Request, portfolio: Portfolio, groups: list[Group]) -> list[Rows]:
    jobs = [
        (series[run], present)
        for series, present in groups
        for run in chunks(_cells(request, portfolio.lengths[series], len(present)), _CHUNK_CELLS)
    ]

    def work(job: Group) -> tuple[Rows, budgets.Spending | None]:
        own = portfolio.take(job[0])
        return analyse(request, Panel.of(own, job[1]), own.names)

    done = parallel_map(work, jobs, "Fitting")
    pieces = [placed(rows, job[0]) for job, (rows, _) in zip(jobs, done, strict=True)]
    shared = [(job[0], part) for job, (_, part) in zip(jobs, done, strict=True) if part]
    for goal, amount in request.goals.items() if shared else ():
        rows = budgets.pooled([part for _, part in shared], goal, amount, request.level)
        for (series, _), own in zip(shared, rows, strict=True):
            pieces.append(placed({"allocation": [own]}, series))

    left = np.flatnonzero(portfolio.is_times | (portfolio.lengths == 0))
    reasons = np.where(portfolio.problem == "", NEEDS_COUNTS, portfolio.problem)[left]
    return [*pieces, placed(refused(request, request.methods, np.arange(len(left)), reasons), left)]


def _cells(request: Request, lengths: np.ndarray, columns: int) -> np.ndarray:
    """About how many numbers the largest array holds for each project."""
    width = width_of(lengths)
    planned = [count for plan in request.plans for _, count in plan.rows.values()]
    points = max([request.horizon or 0, *planned, 128 * bool(request.goals)])
    lanes = 2 ** min(columns, selection.MOST_COLUMNS) if request.select else 1
    lanes *= selection.MOST_CUTS if request.select == "rolling" else 1
    has_kernel = any(method.has_surface for method in request.methods)
    depth = np.maximum(4 * (columns + 2), has_kernel * np.minimum(width, MOST_PERIODS))
    return (lanes * width + points) * depth


def _notes(result: Covariates, request: Request, names: list[str], groups: list[Group]) -> None:
    counts = result.fits["status"].value_counts().drop(list(status.USABLE), errors="ignore")
    if len(counts):
        kinds = ", ".join(f"{number:,} {name}" for name, number in counts.items())
        progress.note(f"Of {len(result.fits):,} fits: {kinds}. The message of each says why.")
    absent = [name for name in names if any(name not in present for _, present in groups)]
    if absent:
        progress.note(f"Some projects have no values in {listed(absent)}, and go without.")
    beyond = result.forecast[result.forecast["outside"]]
    if len(beyond):
        progress.note(
            f"Outside the effort seen in {beyond['project'].nunique():,} project(s): plan(s) "
            f"{listed(beyond['plan'].unique())}. Those forecasts extrapolate; see their messages."
        )
    if request.pool and "budget" in request.goals:
        spent = result.allocation.loc[result.allocation["goal"] == "budget", "cost"].sum()
        if spent < request.goals["budget"] * (1 - 1e-6):
            progress.note(
                f"The projects can use only {spent:.6g} of the budget. Lengthen the horizon, or "
                "raise stretch."
            )
