"""The report of 5,000 projects against that of 50: writing it, its size, and using it in Chromium.

`python -m benchmarks.report 100000` takes another number of projects. The runs repeat the tables of
50 simulated projects under new names, since the report does not care where they came from.
"""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from srgm_jax import Study
from srgm_jax.core.settings import load
from srgm_jax.data.simulate import simulate_portfolio
from srgm_jax.runs.analyses import ANALYSES
from srgm_jax.store import parts
from srgm_jax.store.folder import FORMAT, MANIFEST

FEW, SHARD = 50, 500
OPTIONS = {"series": {}, "fit": {}, "answers": {}, "forecast": {"horizon": 12}, "backtest": {}}
OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-sync",
    "--disable-background-networking",
    "--disable-component-update",
]
DRAWN = "#project[aria-busy=false]"
# A small process in between keeps this one's own memory out of the peak.
PEAK = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


def write_run(folder: Path, tables: dict[str, pd.DataFrame], projects: int) -> None:
    for name, table in tables.items():
        (folder / name).mkdir(parents=True)
        for first in range(0, projects, SHARD):
            copies = np.arange(first, min(first + SHARD, projects), FEW) // FEW
            part = pd.concat(table.assign(project=table["project"] + f"_{n}") for n in copies)
            (folder / name / f"part-{first:09}.parquet").write_bytes(parts.encode(part))
    (folder / MANIFEST).write_text(json.dumps({"format": FORMAT}))


def written(run: Path, page: Path) -> dict[str, float]:
    command = [sys.executable, "-m", "srgm_jax", "report", run, "--out", page]
    began = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", PEAK, *command], check=True, capture_output=True)
    return {
        "srgm report, s": time.perf_counter() - began,
        "peak memory, MB": int(done.stdout.split()[-1])
        / (1e6 if sys.platform == "darwin" else 1e3),
        "file, MB": page.stat().st_size / 1e6,
    }


def used(browser: Any, path: Path) -> dict[str, float]:
    """The seconds from each action until its result is painted."""
    page, seconds = browser.new_page(viewport={"width": 1400, "height": 900}), {}

    @contextmanager
    def timed(name: str, shown: str = "td.name") -> Iterator[None]:
        began = time.perf_counter()
        yield
        page.wait_for_selector(shown)
        page.evaluate("new Promise(done => requestAnimationFrame(() => setTimeout(done)))")
        seconds[f"{name}, s"] = time.perf_counter() - began

    with timed("open the file"):
        page.goto(path.as_uri())
    first, second = page.locator("td.name").all_inner_texts()[:2]
    with timed("sort by name"):
        page.dispatch_event("th[data-key=name] button", "click")
    with timed("search"):
        page.fill("#search", "simulated_1")
    for label, name in (("draw a first project", first), ("draw another", second)):
        with timed(label, f"{DRAWN} h2:text-is('{name}')"):
            page.evaluate("name => location.hash = '#project=' + name", name)
    page.close()
    return seconds


def main() -> None:
    sizes = (FEW, int(sys.argv[1]) if sys.argv[1:] else 5_000)
    portfolio, tables = simulate_portfolio(FEW), {}
    for name, options in OPTIONS.items():
        tables |= ANALYSES[name].run(Study(portfolio), load(ANALYSES[name].options, options))
    figures = []
    with tempfile.TemporaryDirectory() as name:
        pages = [Path(name, f"{number}.html") for number in range(2)]
        for size, page in zip(sizes, pages, strict=True):
            write_run(page.with_suffix(""), tables, size)
            figures.append(written(page.with_suffix(""), page))
        if chromium := shutil.which("chromium"):
            from playwright.sync_api import sync_playwright

            with sync_playwright() as playwright:
                browser = playwright.chromium.launch(executable_path=chromium, args=OFFLINE)
                rounds = [[used(browser, page) for page in pages] for _ in range(3)]
            for own, measured in zip(figures, zip(*rounds, strict=True), strict=True):
                own |= pd.DataFrame(measured).median().to_dict()
        else:
            print("Chromium is not on PATH, so the page's own speed is left out.")

    print(f"{'projects':26}{sizes[0]:>10,}{sizes[1]:>10,}{'ratio':>8}")
    for label, few in figures[0].items():
        print(f"{label:26}{few:10.2f}{figures[1][label]:10.2f}{figures[1][label] / few:8.1f}")


if __name__ == "__main__":
    main()
