import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def counts():
    """A plain table from lists of counts by project."""

    def table(**projects):
        return pd.concat(
            pd.DataFrame({"project": name, "time": np.arange(1, len(faults) + 1), "faults": faults})
            for name, faults in projects.items()
        )

    return table


@pytest.fixture
def ds1():
    return [27, 16, 11, 10, 11, 7, 2, 5, 3, 1, 4, 7, 2, 5, 5, 6, 0, 5, 1, 1, 2, 1, 2, 1, 1]


@pytest.fixture
def awkward(counts):
    """Series at the edges of what can be forecast, and one that cannot be read."""
    return counts(
        none=[0] * 9,
        single=[40],
        two=[9, 4],
        all_at_once=[50] + [0] * 30,
        late_burst=[0] * 30 + [50],
        exploding=[1, 10, 100, 1_000, 10_000, 100_000],
        vast=[10**11, 9 * 10**10, 8 * 10**10, 7 * 10**10, 6 * 10**10, 5 * 10**10],
        steady=[5] * 300,
        negative=[4, -1, 3],
    )
