"""Do the users of a stratum fail alike? If so, their failures follow Poisson's law."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc, pdtr

from srgm_jax.core.tables import Columns
from srgm_jax.engine import scan
from srgm_jax.field_reliability.records import ALL, KEYS
from srgm_jax.field_reliability.strata import Strata
from srgm_jax.inference.dispersion import SIGNIFICANT

ALIKE, MIXED, TOO_EVEN, TOO_LITTLE = "alike", "mixed", "too even", "too little data"
_FEWEST_IN_BIN, _MOST_BINS = 5, 100


def checks(tallies: pd.DataFrame, reports: pd.DataFrame, strata: Strata) -> list[Columns]:
    """For each stratum whose failures are known by user: its histogram's bins, and its test."""
    mixed = tallies.groupby("project")["stratum"].transform("nunique") > 1
    mixed &= ~(tallies["stratum"] == ALL).groupby(tallies["project"]).transform("any").astype(bool)
    tallies = pd.concat([tallies, tallies[mixed].assign(stratum=ALL)])
    found = {
        key: _of_tally(rows["failures"].to_numpy(), rows["users"].to_numpy())
        for key, rows in tallies.groupby(KEYS)
        if rows["users"].any()
    }
    reports = reports[reports["user"] != ""]
    user, row = pd.factorize(reports["user"])[0], reports["row"].to_numpy()
    for key, own in reports.groupby(KEYS).indices.items():
        found.setdefault(key, _of_reports(user[own], row[own], strata))
    return [{"project": key[0], "stratum": key[1], **columns} for key, columns in found.items()]


def _of_tally(failures: np.ndarray, users: np.ndarray) -> Columns:
    """Without a row for 0 failures, the number of such users is unknown, as in the paper."""
    mean, total = np.average(failures, weights=users), users.sum()
    lowest = 0 if (failures == 0).any() else 1
    if lowest and mean > 1:
        seen = np.array([mean])
        [mean] = scan.crossing(lambda at: at / -np.expm1(-at) - seen, 0 * seen, seen)
        total /= -np.expm1(-mean)
    elif lowest:
        mean, total = 1e-9, total * 1e9
    return _test(failures, users, np.array([mean]), np.array([total]), lowest)


def _of_reports(user: np.ndarray, rows: np.ndarray, strata: Strata) -> Columns:
    """From each report's user, and its row in the strata."""
    failures, users = np.unique(np.unique(user, return_counts=True)[1], return_counts=True)
    if rows[0] < 0 or not strata.series["counted"].iloc[strata.owner[rows[0]]]:
        return _of_tally(failures, users)
    # Later users have had less time. The k-th user is there whenever there are k users or more.
    first, last = strata.offsets[strata.owner[rows[0]] :][:2]
    present, seen = strata.users[first:last], np.bincount(rows - first, minlength=last - first)
    order = np.argsort(-present, kind="stable")[: (present > 0).sum()]
    means = np.cumsum(seen[order] / present[order])
    cohorts = present[order] - np.append(present[order][1:], 0)
    quiet = cohorts.sum() - users.sum()
    if quiet < 0:
        return _of_tally(failures, users)
    return _test(np.append(0, failures), np.append(quiet, users), means, cohorts, 0)


def _test(
    failures: np.ndarray, users: np.ndarray, means: np.ndarray, cohorts: np.ndarray, lowest: int
) -> Columns:
    """Pearson's test against `cohorts` of users with Poisson `means`, from `lowest` failures up."""
    least = max(means.min() - 6 * np.sqrt(means.min()), lowest)
    most = means.max() + 6 * np.sqrt(means.max()) + 9
    starts = np.unique(np.append(lowest, np.linspace(least, most, _MOST_BINS).round()))
    below = np.where(starts[:, None] > 0, pdtr(np.maximum(starts[:, None] - 1, 0), means), 0)
    from_here = (1 - below) @ cohorts
    kept = [0]
    for place in range(1, len(starts)):
        if min(from_here[kept[-1]] - from_here[place], from_here[place]) >= _FEWEST_IN_BIN:
            kept.append(place)
    starts, expected = starts[kept], -np.diff(from_here[kept], append=0)
    observed = np.bincount(np.searchsorted(starts, failures, "right") - 1, users, len(starts))

    mean = np.average(failures, weights=users)
    modelled = (cohorts @ (means + means**2)) / users.sum() - mean**2
    variance = np.average((failures - mean) ** 2, weights=users)
    index = variance / modelled if modelled > 1e-6 else np.nan
    p_value, verdict = np.nan, TOO_LITTLE
    if len(starts) > 2:
        p_value = chdtrc(len(starts) - 2, ((observed - expected) ** 2 / expected).sum())
        verdict = ALIKE if p_value >= SIGNIFICANT else MIXED if index > 1 else TOO_EVEN
    return {
        "fewest_failures": starts,
        "most_failures": np.append(starts[1:] - 1, np.inf),
        "observed_users": observed,
        "expected_users": expected,
        "dispersion": index,
        "p_value": p_value,
        "verdict": verdict,
    }
