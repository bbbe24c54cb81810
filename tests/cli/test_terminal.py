import numpy as np
import pandas as pd

from srgm_jax.verbs import terminal


def test_a_wide_table_goes_on_in_bands_and_loses_nothing(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    numbers = {f"c{i}": [1000.25 + 10 * i] for i in range(20)}
    terminal.show(
        pd.DataFrame({"project": ["billing"], **numbers}), decimals=dict.fromkeys(numbers, 2)
    )
    lines = capsys.readouterr().out.splitlines()
    rows = [line.split() for line in lines if line.startswith("billing")]
    assert max(map(len, lines)) <= 60
    assert [float(text) for row in rows for text in row[1:]] == [v[0] for v in numbers.values()]


def test_cells_read_as_a_person_would_write_them():
    values = [np.inf, np.nan, 1234567.8, 0.000123456, pd.Timestamp("2024-03-01")]
    assert list(map(terminal.cell, values)) == [
        "unbounded",
        "",
        "1234568",
        "0.00012346",
        "2024-03-01",
    ]
