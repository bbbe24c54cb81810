import pandas as pd

import srgm_jax

MODELS = "exponential,weibull"
COUNTS = {"level": [5] * 15, "bad": [3, -1, 2], "short": [1], "done": [40, 20, 9, 5, 2, 1, 0, 0, 0]}
DATA = pd.DataFrame(
    [(name, time, x) for name, counts in COUNTS.items() for time, x in enumerate(counts, 1)],
    columns=["project", "time", "faults"],
)


def test_an_unreadable_series_has_no_verdict():
    verdict = srgm_jax.answers(DATA, models=MODELS, draws=0).set_index("project")["verdict"]
    assert pd.isna(verdict["bad"])
    assert verdict["short"] == "too little data"


def test_a_remainder_without_an_upper_bound_is_not_printed_as_firm(srgm, tmp_path):
    DATA.to_csv(tmp_path / "counts.csv", index=False)
    lines = srgm("answers", tmp_path / "counts.csv", "--models", MODELS).out.splitlines()
    rows = {line.split()[0]: line for line in reversed(lines) if line.strip()}
    assert "unbounded" in rows["level"]
    assert "at least" not in rows["done"]
