"""Latent defects from the duplicates among reports."""

import numpy as np
import pandas as pd
from scipy.special import betainc, ndtri

from srgm_jax.core.arrays import ratio
from srgm_jax.engine import scan
from srgm_jax.field_reliability.records import COUNTS, KEYS, Records
from srgm_jax.field_reliability.strata import Strata
from srgm_jax.inference.intervals import poisson_range

Estimate = tuple[np.ndarray, np.ndarray, np.ndarray]
"""The defects, found or not, with a lower and an upper bound."""


def by_pairs(reports: np.ndarray, pairs: np.ndarray, level: float) -> Estimate:
    """X = N(N - 1)/2M. Each pair of reports is of one defect with probability 1/X."""
    chances = reports * (reports - 1) / 2
    fewest, most = poisson_range(pairs, level)
    return ratio(chances, pairs), ratio(chances, most), ratio(chances, fewest)


def by_distinct(reports: np.ndarray, distinct: np.ndarray, level: float) -> Estimate:
    """The X that solves distinct = X(1 - (1 - 1/X)^N).

    The bounds invert the binomial with the exact mean and variance of the duplicates. That is
    Poisson's law where duplicates are rare, and also where unseen defects are.
    """
    duplicates, tail = reports - distinct, (1 - level) / 2

    def moments(log_defects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = np.exp(log_defects)
        log_unseen = reports * np.log1p(-1 / x)
        together = np.expm1(reports * np.log1p(-1 / (x - 1) ** 2)) * np.exp(2 * log_unseen)
        alone = -np.exp(log_unseen) * np.expm1(log_unseen)
        return reports + x * np.expm1(log_unseen), x * alone + x * (x - 1) * together

    def at_most(count: np.ndarray, log_defects: np.ndarray) -> np.ndarray:
        mean, variance = moments(log_defects)
        # With more reports than defects, the first N - X duplicates are certain.
        certain = np.maximum(reports - np.exp(log_defects), 0)
        mean, count = np.maximum(mean - certain, 1e-12), count - certain
        spare = np.clip(np.where(mean > 1e-6, variance / mean, 1), 1e-12, 1 - 1e-6)
        room = mean / (1 - spare) - count
        return np.select([count <= -1, room <= 0], [0, 1], betainc(room, count + 1, spare))

    conditions = (
        lambda at: duplicates - moments(at)[0],
        lambda at: at_most(duplicates, at) - tail,
        lambda at: at_most(duplicates - 1, at) - (1 - tail),
    )
    with np.errstate(all="ignore"):
        least, most = np.log(np.maximum(distinct, 2 + 1e-9)), np.log(1e4 * reports**2)
        defects, lower, upper = (np.exp(scan.crossing(test, least, most)) for test in conditions)
    lower, upper = np.floor(lower * (1 + 1e-12)), np.ceil(upper * (1 - 1e-12))
    defects, lower = (np.where(distinct == 1, 1, values) for values in (defects, lower))
    return (
        np.where(duplicates == 0, np.inf, defects),
        lower,
        np.where(duplicates == 0, np.inf, upper),
    )


def by_chao(
    reports: np.ndarray, distinct: np.ndarray, once: np.ndarray, twice: np.ndarray, level: float
) -> Estimate:
    """Chao's lower bound, which allows unequal rates, with her log-normal interval."""
    z, k = ndtri((1 + level) / 2), (reports - 1) / reports
    with np.errstate(all="ignore"):
        odds = once / twice
        unseen = k * np.where(twice > 0, once * odds, once * (once - 1)) / 2
        with_twice = twice * (k * odds**2 / 2 + k**2 * odds**3 + k**2 * odds**4 / 4)
        without = unseen + k**2 * once * ((2 * once - 1) ** 2 - once**3 / (distinct + unseen)) / 4
        variance = np.where(twice > 0, with_twice, without)
        factor = np.exp(z * np.sqrt(np.log1p(variance / unseen**2)))
        missed = np.exp(-reports / distinct)
        if_none = distinct * missed / (1 - missed) + z * np.sqrt(distinct * missed / (1 - missed))
        lower = distinct + np.where(unseen == 0, 0, unseen / factor)
        upper = distinct + np.where(unseen == 0, if_none, unseen * factor)
    no_end = np.where((reports == distinct) & ~np.isnan(unseen), np.inf, 0)
    # Unrounded, the interval could never hold the case that every defect has been seen.
    return distinct + unseen + no_end, np.floor(lower), np.ceil(upper) + no_end


def count(reports: pd.DataFrame, strata: Strata) -> pd.DataFrame:
    """The counts of each step, since defects that maintenance removed cannot be reported again."""
    linked = reports[reports["defect"] != ""]
    linked = linked.assign(span=np.append(strata.step, -1)[linked["row"]])
    keys = ["project", "stratum", "span"]
    sizes = linked.groupby([*keys, "defect"]).size()
    each = {
        "reports": sizes,
        "pairs": sizes * (sizes - 1) // 2,
        "distinct": sizes > 0,
        "singletons": sizes == 1,
        "doubletons": sizes == 2,
    }
    return pd.DataFrame(each).groupby(keys).sum().astype(float).reset_index()


def checked(records: Records) -> pd.DataFrame:
    """The counts that were given. Those that cannot all be true reject their project."""
    counts = records.counts
    reports, pairs, duplicates, given, once, twice = (counts[name] for name in COUNTS)
    distinct = given.fillna(reports - duplicates)
    spare = reports - distinct
    often = distinct - once - twice
    faults = {
        "Give pairs, duplicates or distinct beside reports.": pairs.isna() & distinct.isna(),
        "distinct and duplicates must add up to reports.": (spare - duplicates).abs() > 0,
        "distinct must be from 1 to reports, and duplicates fewer than reports.": (
            (spare < 0) | ((distinct < 1) & (reports > 0))
        ),
        "pairs counts the pairs of reports of one defect, and does not fit the other counts.": (
            (pairs > reports * (reports - 1) / 2)
            | (pairs < spare)
            | (pairs > spare * (spare + 1) / 2)
        ),
        "singletons and doubletons come together with distinct, and must fit it and reports.": (
            (once.isna() != twice.isna())
            | (once.notna() & distinct.isna())
            | (often < 0)
            | (once + 2 * twice + 3 * often > reports)
            | ((often == 0) & (once + 2 * twice != reports))
        ),
        "It has several rows of counts for one stratum. Tell them apart with --by.": (
            counts.duplicated(KEYS)
        ),
    }
    for reason, holds in faults.items():
        records.reject(counts.loc[holds, "project"], reason)
    return counts.assign(distinct=distinct, span=-1).drop(columns="duplicates")


def estimates(counts: pd.DataFrame, level: float) -> pd.DataFrame:
    """A row for each row of counts and each estimator that they allow."""
    counts = counts[counts["reports"] >= 2].reset_index(drop=True)
    reports, pairs, distinct, once, twice = (
        counts[name].to_numpy()
        for name in ("reports", "pairs", "distinct", "singletons", "doubletons")
    )
    found = {
        "pairs": (pairs, by_pairs(reports, pairs, level)),
        "distinct": (distinct, by_distinct(reports, distinct, level)),
        "chao": (once, by_chao(reports, distinct, once, twice, level)),
    }
    parts = []
    for name, (needed, values) in found.items():
        # There cannot be fewer defects than have been seen.
        defects, lower, upper = (np.fmax(each, distinct) for each in values)
        part = counts.assign(estimator=name, defects=defects, lower=lower, upper=upper)
        parts.append(part.assign(unseen=defects - distinct)[~np.isnan(needed)])
    return pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)
