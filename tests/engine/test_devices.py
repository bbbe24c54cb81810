"""The device driver, run on the CPU."""

import os
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest

import srgm_jax
from srgm_jax.data.simulate import simulate_portfolio
from srgm_jax.engine.programs import Program, float64
from srgm_jax.inference import sample

EFFORT = "configs/data/effort_simulated.csv"


@pytest.fixture
def calls(monkeypatch):
    """Every call of a program, with its arrays. Each waits for its result."""
    made, call = [], Program.__call__

    def recorded(program, *arrays):
        made.append((program, arrays))
        return call(program, *arrays)

    monkeypatch.setattr(Program, "__call__", recorded)
    return made


def by_both(monkeypatch, run):
    results = []
    for driver in ("host", "device"):
        monkeypatch.setenv("SRGM_DRIVER", driver)
        results.append(run())
    return results


def lower_for_cuda(calls):
    """The names of the programs, which all lower."""
    with float64():
        for program, arrays in dict(calls).items():
            shapes = [jax.ShapeDtypeStruct(array.shape, array.dtype) for array in arrays]
            jax.jit(program.function).trace(*shapes).lower(lowering_platforms=("cuda",))
    return {program.function.func.__name__ for program, _ in calls}


def test_it_reaches_the_reference_fits_with_the_hosts_statuses(shared, monkeypatch):
    classic = srgm_jax.read([shared / "data" / f"classic_{k}.csv" for k in ("counts", "times")])
    reference = pd.read_csv(shared / "reference" / "loglik.csv", index_col=["project", "model"])
    host, device = by_both(
        monkeypatch, lambda: srgm_jax.fit(classic).set_index(["project", "model"]).sort_index()
    )
    assert (device.loc[reference.index, "loglik"] > reference["loglik"] - 1e-4).sum() == 578
    assert device["status"].equals(host["status"])
    assert np.allclose(device["loglik"], host["loglik"], rtol=0, atol=1e-6, equal_nan=True)


@pytest.mark.parametrize("optimizer", ["newton", "lbfgs"])
def test_a_table_takes_four_calls_for_each_model(optimizer, calls, monkeypatch):
    uploads, send = [], sample.sent
    monkeypatch.setattr(sample, "sent", lambda *arrays: uploads.append(1) or send(*arrays))
    portfolio, models = simulate_portfolio(60), ["exponential", "weibull"]

    def count():
        calls.clear()
        table = srgm_jax.fit(portfolio, models, optimizer=optimizer)
        assert table["loglik"].notna().all()
        return len(calls)

    host, device = by_both(monkeypatch, count)
    assert device <= 4 * len(models) < host / 2
    assert uploads == [1]


def test_the_verbs_agree_with_the_host_and_lower_for_cuda(calls, monkeypatch):
    def run():
        calls.clear()
        data = "configs/data/ds1.csv"
        return [
            srgm_jax.fit("configs/data/example_failure_times.csv", "jelinski_moranda"),
            srgm_jax.forecast(data, horizon=4, models="exponential,weibull"),
            srgm_jax.release(data, "configs/release_fitted.toml", models="exponential,weibull"),
            srgm_jax.covariates(EFFORT).fits,
        ]

    for host, device in zip(*by_both(monkeypatch, run), strict=True):
        pd.testing.assert_frame_equal(host, device, rtol=1e-4, atol=1e-7)
    assert lower_for_cuda(calls) >= {"_whole_search", "_whole_grid", "_search_table", "log_terms"}


def python(code, **environment):
    options = {"capture_output": True, "text": True, "env": os.environ | environment}
    return subprocess.run([sys.executable, "-c", code], **options)


FOUR_DEVICES = """
import jax, numpy, srgm_jax
from srgm_jax.data.simulate import simulate_portfolio
from srgm_jax.engine import programs
jax.config.update("jax_transfer_guard", "disallow")
portfolio = simulate_portfolio(1000)
four = srgm_jax.fit(portfolio, "exponential")
print(len({key[0] for each in programs._programs.values() for key in each._executables}))
print(four.equals(srgm_jax.fit(portfolio, "exponential", device="cpu:2")))
few = srgm_jax.fit(portfolio.take(numpy.arange(7)), "exponential", device="cpu:0")
print(four.iloc[:7].equals(few))
"""


def test_four_devices_give_the_table_of_one():
    flags = "--xla_force_host_platform_device_count=4"
    done = python(FOUR_DEVICES, SRGM_DRIVER="device", XLA_FLAGS=flags)
    assert done.stdout.split() == ["4", "True", "True"], done.stderr


def test_a_platform_that_is_absent_is_named():
    code = "from srgm_jax.cli.app import main; main(['fit', 'configs/data/ds1.csv'])"
    done = python(code, JAX_PLATFORMS="abacus")
    assert done.returncode == 2 and "JAX_PLATFORMS='abacus'. Unset it" in done.stderr
    assert "Traceback" not in done.stderr


def test_an_unknown_driver_is_refused(monkeypatch):
    monkeypatch.setenv("SRGM_DRIVER", "gpu")
    with pytest.raises(srgm_jax.InputError, match="SRGM_DRIVER"):
        srgm_jax.fit("configs/data/ds1.csv", "exponential")
