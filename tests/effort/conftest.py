from pathlib import Path

import pandas as pd
import pytest

DATA = Path(__file__).resolve().parents[2] / "configs" / "data"


@pytest.fixture(scope="session")
def examples():
    return DATA


@pytest.fixture
def projects():
    return pd.read_csv(DATA / "effort_simulated.csv")


@pytest.fixture
def project(projects):
    """28 periods, with faults that depend on manual and automated hours but not on meetings."""
    return projects[projects["project"] == "simulated_gateway"].reset_index(drop=True)


@pytest.fixture
def musa(shared):
    return pd.read_csv(shared / "data" / "effort_musa.csv")
