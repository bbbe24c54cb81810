"""Real processes, and comparisons of whole runs."""

import json
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT / "configs" / "data"
# Only a test that has already failed waits this long.
PATIENCE = 200


class Process(subprocess.Popen):
    """A module under launcher.py. Its output goes through a pipe, which no file limit cuts."""

    def __init__(self, module, *arguments, env=None, cwd=ROOT, **trap):
        launcher = Path(__file__).with_name("launcher.py")
        command = [sys.executable, launcher, json.dumps(trap, default=str), module, *arguments]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        super().__init__([str(part) for part in command], cwd=cwd, env=env, **pipes)
        self._lines = []
        self._reader = threading.Thread(target=lambda: [*map(self._lines.append, self.stdout)])
        self._reader.start()

    @property
    def output(self):
        return "".join(self._lines)

    def until(self, condition):
        """The condition's first true value, which must come while the process lives."""
        deadline = time.monotonic() + PATIENCE
        while not (value := condition()):
            assert self.poll() is None, self.output
            assert time.monotonic() < deadline, self.output
            time.sleep(0.02)
        return value

    def ended(self):
        self.wait(PATIENCE)
        self._reader.join()
        return self.returncode

    def __exit__(self, *details):
        self.kill()
        self.ended()
        super().__exit__(*details)


@contextmanager
def srgm_process(*arguments, **trap):
    with Process("srgm_jax", *arguments, **trap) as process:
        yield process


def tables_of(run):
    """Every table of a run's folder, read as a user would."""
    return {each.name: pd.read_parquet(each) for each in sorted(run.iterdir()) if each.is_dir()}


def assert_same_tables(run, other):
    ours, theirs = tables_of(run), tables_of(other)
    assert list(ours) == list(theirs)
    assert any(len(table) for table in ours.values())
    for name, table in ours.items():
        pd.testing.assert_frame_equal(table, theirs[name], check_exact=True, obj=name)


def contents(store):
    """Every byte that a reader of the store can see."""
    files = [*store.glob("runs/**/*"), store / "report.html", store / "store.json"]
    return {path: path.read_bytes() for path in files if path.is_file()}
