"""The whole `srgm fit` process with all models, against importing its three large libraries."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from srgm_jax.data.simulate import simulate

CLASSIC = Path(__file__).resolve().parents[2] / "shared" / "data" / "classic_counts.csv"
IMPORT = ("-c", "import jax, pandas, pyarrow")


def seconds(*arguments: object, cache: Path) -> float:
    command = [sys.executable, *map(str, arguments)]
    began = time.perf_counter()
    subprocess.run(
        command, check=True, capture_output=True, env={**os.environ, "SRGM_CACHE_DIR": str(cache)}
    )
    return time.perf_counter() - began


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        cache, other = Path(name) / "cache", Path(name) / "other.csv"
        simulate(24, periods=(3, 700)).to_csv(other, index=False)
        data = CLASSIC if CLASSIC.exists() else Path("configs/data/simulated_portfolio.csv")
        fit = ("-m", "srgm_jax", "fit", "--models", "all")

        cold = seconds(*fit, data, cache=cache)
        # In turns, so that a slow spell of the machine falls on both.
        pairs = [
            (seconds(*IMPORT, cache=cache), seconds(*fit, data, cache=cache)) for _ in range(5)
        ]
        baseline, warm = (sorted(times)[2] for times in zip(*pairs, strict=True))
        programs = set(cache.rglob("*.program"))
        seconds(*fit, other, cache=cache)
        added = len(set(cache.rglob("*.program")) - programs)
        usage = seconds("-m", "srgm_jax", "--help", cache=cache)

    print(f"srgm fit {data.name}; importing jax, pandas and pyarrow takes {baseline:.2f} s")
    for label, taken in (("empty cache", cold), ("warm cache", warm), ("srgm --help", usage)):
        print(f"{label:12} {taken:6.2f} s  {taken / baseline:5.2f} times the import")
    print(f"{len(programs)} programs compiled; {added} more for series of other lengths")


if __name__ == "__main__":
    main()
