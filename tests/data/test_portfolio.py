from dataclasses import replace

import numpy as np

from srgm_jax.data.portfolio import Portfolio

COUNTS = Portfolio.of_counts(["a", "none"], np.array([0, 3, 3]), np.array([1, 2, 4]), [5, 0, 2])
TIMES = Portfolio.of_times(["t"], np.array([0, 2]), np.array([0.5, 3.5]), np.array([9]))
BOTH = Portfolio.concat([replace(COUNTS, covariates={"hours": np.array([7.0, 8, 9])}), TIMES])


def test_take_keeps_rows_and_covariates_together():
    picked = BOTH.take([2, 1, 0, 2])
    assert list(picked.names) == ["t", "none", "a", "t"]
    assert list(picked.totals) == [2, 0, 7, 2]
    np.testing.assert_array_equal(
        picked.covariates["hours"], [np.nan] * 2 + [7, 8, 9] + [np.nan] * 2
    )


def test_until_ends_counts_at_a_period_and_times_at_the_cut():
    early = BOTH.until(np.full(3, 3.0))
    assert list(early.end) == [2, 0, 3]
    assert list(early.totals) == [5, 0, 1]
