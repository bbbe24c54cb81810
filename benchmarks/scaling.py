"""How the time and peak memory of a whole `srgm run` grow with the number of series.

python -m benchmarks.scaling --sizes 10000 100000 --models exponential,weibull
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

# A child's peak starts from this process's, so the data is made in a process of its own.
SIMULATE = """
import sys
from srgm_jax import simulate
from srgm_jax.data.write import write_table
write_table(simulate(int(sys.argv[1])), sys.argv[2])
"""


def prepare(folder: Path, size: int, settings: argparse.Namespace) -> Path:
    """A config for this many simulated series, which are in one file."""
    data, config = folder / f"{size}.{settings.format}", folder / f"{size}.toml"
    subprocess.run([sys.executable, "-c", SIMULATE, str(size), data], check=True)
    keys = {
        "store": f"store-{size}",
        "inputs": data.name,
        "models": settings.models,
        "analyses": settings.analyses.split(","),
        "report": settings.report,
    }
    config.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()))
    return config


def measure(config: Path) -> tuple[float, float, dict]:
    """The seconds and peak gigabytes of one run, and its manifest."""
    with open(config.with_suffix(".log"), "w") as log:
        began = time.perf_counter()
        command = [sys.executable, "-m", "srgm_jax", "run", config]
        child = subprocess.Popen(command, stdout=log, stderr=log)
        _, status, usage = os.wait4(child.pid, 0)
        seconds, child.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
        if child.returncode:
            sys.exit(f"srgm run ended with {child.returncode}:\n{Path(log.name).read_text()}")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    manifest = config.with_name(f"store-{config.stem}") / "runs" / "000001" / "manifest.json"
    return seconds, peak, json.loads(manifest.read_text())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sizes", type=int, nargs="+", default=[10_000, 100_000])
    parser.add_argument("--models", default="exponential,delayed_s")
    parser.add_argument("--analyses", default="fit")
    parser.add_argument("--format", choices=["csv", "parquet"], default="csv")
    parser.add_argument("--report", action=argparse.BooleanOptionalAction, default=True)
    settings = parser.parse_args()
    print(f"{settings.analyses} with {settings.models}; series of 20 to 200 periods")
    with tempfile.TemporaryDirectory() as name:
        # Compiling would otherwise be charged to the first size, and flatter the ratio.
        measure(prepare(Path(name), min(min(settings.sizes) - 1, 200), settings))
        first = None
        for size in settings.sizes:
            seconds, peak, manifest = measure(prepare(Path(name), size, settings))
            first = first or (size, seconds, manifest["seconds"]["total"])
            print(
                f"{size:>9,} series ({size / first[0]:.3g} times): {seconds:.1f} s "
                f"({seconds / first[1]:.2f} times; without start-up "
                f"{manifest['seconds']['total'] / first[2]:.2f}), peak {peak:.2f} GB"
            )
            print(f"{'':10}{', '.join(f'{k} {v:.1f} s' for k, v in manifest['seconds'].items())}")
            shards = manifest["shards"]
            each = (f"{k} {v / shards['total']:.3f} s" for k, v in shards["seconds"].items())
            megabytes = shards["bytes"] / shards["total"] / 1e6
            print(f"{'':10}{shards['total']} shards of {megabytes:.1f} MB: {', '.join(each)}")


if __name__ == "__main__":
    main()
