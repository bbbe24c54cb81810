"""The row of each stratum that a manager reads."""

import numpy as np
import pandas as pd

from srgm_jax.catalogue.classic import EXPONENTIAL
from srgm_jax.core import status
from srgm_jax.core.tables import frame
from srgm_jax.field_reliability import advice
from srgm_jax.field_reliability.records import ALL, Records
from srgm_jax.forecasting.study import Study
from srgm_jax.inference.parameters import reported

_KEYS = ["project", "stratum"]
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
    latest = latent[latent["step"] == latent.groupby(_KEYS)["step"].transform("max")]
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
    named = pd.concat([each[_KEYS] for each in (series, counts, tables["histogram"])])
    table = pd.concat([named, unseen[~unseen["project"].isin(named["project"])]]).drop_duplicates()
    for part in parts:
        table = table.astype(dict.fromkeys(_KEYS, "str"))
        table = table.merge(part.drop_duplicates(_KEYS), "left", _KEYS)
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
    said = [advice.recommendation(row, level) for row in table.itertuples()]
    return table.assign(
        status=np.select(list(cases.values()), list(cases), status.CONVERGED),
        recommendation=np.where(problem != "", "No advice: its data cannot be used.", said),
        message=problem.where(problem != "", advice.messages(table)),
    )


def _picked(table: pd.DataFrame, **names: str) -> pd.DataFrame:
    return table[_KEYS].assign(**{new: table[old] for new, old in names.items()})


def _one_customer(plain: Study | None, without_users: pd.Series) -> pd.DataFrame:
    """One customer has each defect fixed as it strikes, which is the exponential model."""
    layout = f"project:str stratum:str {' '.join(_ONE_CUSTOMER)}"
    if not plain:
        return frame(layout, [])
    plain = plain.take(np.flatnonzero(pd.Index(plain.portfolio.names).isin(without_users)))
    [fits] = plain.fits([EXPONENTIAL]).estimates
    columns = {
        "project": plain.portfolio.names,
        "stratum": ALL,
        "total_failures": fits.curves.faults + fits.curves.remaining(),
        "remaining_failures": fits.curves.remaining(),
        "detection_rate": reported(fits).values[1],
    }
    return frame(layout, [columns])
