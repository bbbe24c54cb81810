"""The row of each stratum that a manager reads, with its advice."""

from typing import Any

import numpy as np
import pandas as pd

from srgm_jax.catalogue.classic import exponential
from srgm_jax.core import status, wording
from srgm_jax.core.tables import TEXT, frame, remarks
from srgm_jax.core.wording import counted
from srgm_jax.field_reliability.histogram import MIXED, TOO_EVEN
from srgm_jax.field_reliability.records import ALL, KEYS, Records
from srgm_jax.forecasting.study import Study
from srgm_jax.inference.parameters import reported

_ONE_CUSTOMER = ["total_failures", "remaining_failures", "detection_rate"]


def summarise(
    records: Records,
    series: pd.DataFrame,
    counts: pd.DataFrame,
    tables: dict[str, pd.DataFrame],
    level: float,
) -> pd.DataFrame:
    """A row for each stratum, also of the projects that cannot be used."""
    latent = tables["latent"].fillna({"step": 0})
    latest = latent[latent["step"] == latent.groupby(KEYS)["step"].transform("max")]
    parts = (
        _picked(latest, reports="reports", distinct="distinct", latent_defects="defects"),
        _picked(latest, latent_lower="lower", latent_upper="upper"),
        _picked(latest[latest["estimator"] == "chao"], chao_defects="defects", chao_lower="lower"),
        _picked(tables["histogram"], histogram="verdict", histogram_p="p_value"),
        _picked(tables["maintenance"], maintenance_interval="interval", plan="recommendation"),
        _one_customer(records.plain, series.loc[~series["counted"], "project"]),
        series,
    )
    unseen = pd.DataFrame({"project": list(records.problems), "stratum": ALL})
    named = pd.concat([each[KEYS].astype(TEXT) for each in (series, counts, tables["histogram"])])
    table = pd.concat([named, unseen[~unseen["project"].isin(named["project"])]]).drop_duplicates()
    for part in parts:
        table = table.astype(dict.fromkeys(KEYS, TEXT))
        table = table.merge(part.drop_duplicates(KEYS), "left", KEYS)
    table = table.fillna({"plan": "", "histogram": ""})
    # Where the forecast holds the rate level, a total from a falling curve would contradict it.
    table.loc[table["rate_change"].isna(), _ONE_CUSTOMER] = np.nan
    table["has_strata"] = (table["stratum"] == ALL) & table["project"].duplicated(keep=False)
    problem = table["project"].map(records.problems)
    is_known = table[["rate", "latent_defects", "histogram_p"]].notna().any(axis=1)
    at_limit = np.isinf(table[["latent_defects", "remaining_failures"]]).any(axis=1)
    cases = {
        status.FAILED: problem != "",
        status.TOO_LITTLE_DATA: ~is_known,
        status.BOUNDARY: at_limit,
    }
    said = [recommendation(row, level) for row in table.itertuples()]
    return table.assign(
        status=np.select(list(cases.values()), list(cases), status.CONVERGED),
        recommendation=np.where(problem != "", "No advice: its data cannot be used.", said),
        message=problem.where(problem != "", messages(table)),
    )


def _picked(table: pd.DataFrame, **names: str) -> pd.DataFrame:
    return table[KEYS].assign(**{new: table[old] for new, old in names.items()})


def _one_customer(plain: Study | None, without_users: pd.Series) -> pd.DataFrame:
    """One customer has each defect fixed as it strikes, which is the exponential model."""
    layout = f"project:str stratum:str {' '.join(_ONE_CUSTOMER)}"
    if not plain:
        return frame(layout, [])
    plain = plain.take(np.flatnonzero(pd.Index(plain.portfolio.names).isin(without_users)))
    [fits] = plain.fits([exponential]).estimates
    columns = {
        "project": plain.portfolio.names,
        "stratum": ALL,
        "total_failures": fits.curves.faults + fits.curves.remaining(),
        "remaining_failures": fits.curves.remaining(),
        "detection_rate": reported(fits).values[1],
    }
    return frame(layout, [columns])


def maintenance_advice(interval: float, cost: float, cost_without: float, unit: str) -> str:
    if np.isnan(interval):
        return (
            "No maintenance interval: that needs duplicates among the reports, earlier "
            "maintenance, or defects.latent."
        )
    if np.isinf(interval):
        return "Preventive maintenance would cost more than the failures that it prevents."
    every = unit if interval == 1 else counted(interval, unit)
    return (
        f"Ship the known fixes every {every}, at a total cost of {cost:,.0f} against "
        f"{cost_without:,.0f} without maintenance."
    )


def recommendation(row: Any, level: float) -> str:
    """For one row of the summary, with `ahead`, `unit`, `plan` and `has_strata`."""
    said = []
    if np.isfinite(row.expected):
        ahead = f"in the next {counted(row.ahead, row.unit)}"
        if not row.period and row.step != 1:
            ahead = f"by time {row.end_time + row.ahead * row.step:,.6g}"
        said.append(
            f"Expect {counted(round(row.expected), 'failure')} {ahead} "
            f"({level:.0%}: {row.lower:,.0f} to {wording.count(row.upper)})."
        )
    elif np.isinf(row.expected):
        said.append("Failures rise too steeply to forecast this far. Shorten the horizon.")
    if np.isfinite(row.remaining_failures) and not row.is_foreseen:
        said.append(
            f"As one customer it has about {row.remaining_failures:,.0f} left to meet in all."
        )
    if row.latent_upper < row.chao_lower:
        said.append(
            "Some defects seem to be reported more often than others, so expect "
            f"{row.chao_defects:,.0f} defects or more (Chao's estimate), not the "
            f"{row.latent_defects:,.0f} that equal rates would give."
        )
    elif np.isfinite(row.latent_defects):
        said.append(
            f"Duplicates point to {row.latent_defects:,.0f} defects ({row.latent_lower:,.0f} to "
            f"{wording.count(row.latent_upper)}), or more if some strike more often than others."
        )
    elif np.isinf(row.latent_defects):
        said.append(f"No duplicates yet, so only a floor: {row.latent_lower:,.0f} defects or more.")
    if row.histogram == MIXED and not row.has_strata:
        said.append("Its users do not fail alike: plan by finer strata.")
    elif row.histogram == TOO_EVEN:
        said.append(
            "Failures are spread more evenly than chance allows: check how they are counted."
        )
    return " ".join([*said, *filter(None, [row.plan])]) or "There is too little data for advice."


def messages(summary: pd.DataFrame) -> Any:
    has_periods, is_regressed = summary["periods"].notna(), summary["is_foreseen"].eq(False)
    cautions = {
        "There is no count of users, so rates are per period and the forecast assumes that use "
        "goes on as it has.": has_periods & summary["users"].isna(),
        "No failures were observed since its last event, or it has no users there, so its rate is "
        "not determined.": has_periods & summary["rate"].isna(),
        "It has no users in the last period, so no more failures are forecast.": (
            summary["users"] == 0
        ),
        "The rate is rising, and the forecast carries that on.": (
            (summary["rate_change"] > 0) & summary["is_significant"] & is_regressed
        ),
        "All its failures fall in one period, so no trend can be told and the forecast only "
        "holds their average rate.": summary["is_bunched"] & is_regressed,
        "The exponential model of one customer has no finite total.": (
            np.isinf(summary["remaining_failures"])
        ),
        "Reports that were never linked as duplicates inflate the latent defects, and so does code "
        "that changed while they came in.": summary["distinct"] > 0.9 * summary["reports"],
        "A step's rate lies outside the two bounds: an event may be missing, or maintenance added "
        "defects.": summary["is_outside"],
    }
    return remarks({said: holds.to_numpy(bool, na_value=False) for said, holds in cautions.items()})
