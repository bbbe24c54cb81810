"""What a tracker's export needs before it can serve as a list of reports from the field."""

from dataclasses import replace

import numpy as np
import pandas as pd

from srgm_jax.data import vocabulary
from srgm_jax.data.options import ReadOptions
from srgm_jax.data.series import selection, triage
from srgm_jax.data.series.findings import Findings
from srgm_jax.data.table import Coded, Table


def failures(
    table: Table, wanted: np.ndarray, options: ReadOptions, findings: Findings
) -> np.ndarray:
    """(rows,) whether each row reports a failure. Unlike in a list of bugs, a duplicate does."""
    verdict, _ = triage.verdicts(table, replace(options, keep=(*options.keep, "duplicates")))
    for code, reason in triage.REASONS.items():
        findings.dropped[reason] += int(np.count_nonzero(wanted & (verdict == code)))
    return verdict <= triage.UNLABELLED


def projects(table: Table, options: ReadOptions) -> Coded | None:
    """Each row's project as in a list of bugs, if the table has a tracker's keys or addresses."""
    if table.find(("issuekey", "key", *vocabulary.URL)) is None:
        return None
    return selection.one_spelling(table, selection.projects(table, options, is_list=True))


def link_target(table: Table, link: int, ids: int | None) -> int | None:
    """The column whose values `link` holds. GitLab names an original by its address."""
    is_address = any(cell.startswith("http") for cell in table.sample(link, 1))
    address = table.find(("self",)) if is_address else None
    return ids if address is None else address


def is_placeholder(links: np.ndarray, own: np.ndarray) -> np.ndarray:
    """(rows,) whether a link, such as 0 or ---, only says that there is no original."""
    text = pd.Series(links, dtype="str")
    return (text.str.lower().isin(triage.NOTHING) & ~text.isin(own)).to_numpy()
