"""Tables 2 and 3 of Rinsaka's kernel paper beside ours, for its DS-2 and DS-3.

The paper gives no ε and no search range, so its kernel columns cannot be reproduced; ours are the
cross-validation minimum at ε = 0.5. PSE is the mean squared error of the cumulative counts over
the last five weeks, from a fit to the rest with the effort of those weeks known.
"""

import logging
from pathlib import Path

import numpy as np
import pandas as pd

import srgm_jax

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
HELD_OUT = 5
CASES = [
    (project, baseline)
    for project in ("musa_17_weeks", "musa_14_weeks")
    for baseline in ("exponential", "delayed_s")
]
TABLE_2 = {
    "a": (129.34, 63.31, 48.84, 40.07),
    "b": (0.0318, 0.1999, 0.1075, 0.3360),
    "MSE baseline": (25.51, 10.01, 3.22, 9.90),
    "MSE kernel": (28.86, 0.06, 0.02, 28.38),
}
TABLE_3 = {
    "MSE baseline": (24.8, 10.4, 3.83, 6.12),
    "MSE kernel": (0.0283, 0.0403, 4.19e-10, 1.66e-5),
    "PSE baseline": (68.72, 23.92, 2.00, 16.93),
    "PSE kernel": (78.18, 21.76, 1.39, 11.47),
}
METHODS = ("baseline", "kernel", "elasticity")


def whole(series: pd.DataFrame, baseline: str) -> dict[str, float]:
    result = srgm_jax.covariates(series, METHODS, baseline, paper=True)
    a, b = result.coefficients["estimate"][:2]
    return {"a": a, "b": b} | {f"MSE {row.method}": row.mse for row in result.fits.itertuples()}


def held_out(series: pd.DataFrame, baseline: str) -> dict[str, float]:
    past, future, figures = series[:-HELD_OUT], series[-HELD_OUT:], {}
    for method in METHODS:
        plan = future.drop(columns="faults")
        result = srgm_jax.covariates(past, method, baseline, paper=True, plans=plan)
        ahead = result.forecast.query("plan != 'recent'")["expected"].to_numpy()
        predicted = result.fitted["expected"].sum() + ahead
        found = series["faults"].cumsum().to_numpy()[-HELD_OUT:]
        figures[f"MSE {method}"] = result.fits["mse"].item()
        figures[f"PSE {method}"] = np.mean(np.square(predicted - found))
    return figures


def main() -> None:
    if not DATA.is_dir():
        print(f"Skipped: {DATA} is absent.")
        return
    logging.getLogger("srgm_jax").setLevel(logging.ERROR)
    data = pd.read_csv(DATA / "effort_musa.csv")
    for title, paper, measure in (("Table 2", TABLE_2, whole), ("Table 3", TABLE_3, held_out)):
        ours = pd.DataFrame(
            [measure(data[data["project"] == name], model) for name, model in CASES]
        )
        columns = {
            (name, whose): list(source[name])
            for name in [*paper, *(name for name in ours if name not in paper)]
            for whose, source in (("paper", paper), ("ours", ours))
            if name in source
        }
        table = pd.DataFrame(columns, index=pd.MultiIndex.from_tuples(CASES))
        print(f"{title}\n{table.T.to_string(float_format='{:.5g}'.format)}\n")


if __name__ == "__main__":
    main()
