"""Other ways to fit counts. Each sets itself up, and returns a call that gives the logliks."""

import ctypes
import subprocess
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy.optimize import minimize
from scipy.special import gammaln

from srgm_jax.core import ragged
from srgm_jax.core.workers import parallel_map, worker_count
from srgm_jax.data.portfolio import Portfolio
from srgm_jax.engine.programs import in_blocks, program

Run = Callable[[], np.ndarray]

PYSRAT = {
    "exponential": "ExponentialNHPP",
    "weibull": "LogExtremeValueMinNHPP",
    "gamma": "GammaNHPP",
    "pareto": "Pareto2NHPP",
    "log_normal": "LogNormalNHPP",
    "log_logistic": "LogLogisticNHPP",
    "frechet": "LogExtremeValueMaxNHPP",
    "inflection_s": "TruncatedLogisticNHPP",
    "truncated_normal": "TruncatedNormalNHPP",
    "truncated_gumbel_max": "TruncatedExtremeValueMaxNHPP",
    "truncated_gumbel_min": "TruncatedExtremeValueMinNHPP",
}

# The number of free logarithms, and F from NumPy or jax.numpy, time / span, its log, and those.
PLAIN: dict[str, tuple[int, Callable[..., Any]]] = {
    "exponential": (1, lambda xp, u, s, x: -xp.expm1(-xp.exp(x[0]) * u)),
    "weibull": (2, lambda xp, u, s, x: -xp.expm1(-xp.exp(x[0] + xp.exp(x[1]) * s))),
    "log_logistic": (2, lambda xp, u, s, x: 1 / (1 + xp.exp(-x[0] - xp.exp(x[1]) * s))),
}
_LBFGS_CHUNK = 128
_LBFGS_WIDTH = 50


def _series(portfolio: Portfolio) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    cuts = portfolio.offsets[1:-1]
    return zip(np.split(portfolio.time, cuts), np.split(portfolio.faults, cuts), strict=True)


def _factorials(portfolio: Portfolio) -> np.ndarray:
    return ragged.sums(gammaln(portfolio.faults + 1), portfolio.offsets)


def _loss(xp: Any, name: str, u: Any, s: Any, faults: Any, x: Any) -> Any:
    """Minus the profile log-likelihood for each fault, without its constant."""
    found = PLAIN[name][1](xp, u, s, x)
    shares = xp.maximum(xp.diff(found, prepend=0.0), 1e-300)
    return xp.log(found[-1]) - (faults * xp.log(shares)).sum() / faults.sum()


def _loglik(portfolio: Portfolio) -> Callable[[Any], np.ndarray]:
    total, factorials = portfolio.totals, _factorials(portfolio)
    return lambda loss: total * (np.log(total) - 1 - np.asarray(loss)) - factorials


def pysrat(portfolio: Portfolio, name: str, *order: int) -> Run:
    """pysrat at its defaults, on one core."""
    from pysrat.data.nhpp import NHPPData
    from pysrat.nhpp import models

    data = [
        NHPPData.from_intervals(intervals=np.diff(time, prepend=0), counts=faults)
        for time, faults in _series(portfolio)
    ]

    model = models.CanonicalPhaseTypeNHPP if order else getattr(models, PYSRAT[name])

    def run() -> np.ndarray:
        with warnings.catch_warnings(action="ignore"):
            return np.array([model(*order).fit(each).llf_ for each in data])

    return run


def scipy_loop(portfolio: Portfolio, name: str) -> Run:
    """L-BFGS-B on the profile likelihood, series by series, on one core."""
    loglik = _loglik(portfolio)

    def one(time: np.ndarray, faults: np.ndarray) -> float:
        u = time / time[-1]
        s, start = np.log(u), np.zeros(PLAIN[name][0])
        with np.errstate(all="ignore"):
            return minimize(
                lambda x: _loss(np, name, u, s, faults, x), start, method="L-BFGS-B"
            ).fun

    return lambda: loglik([one(*each) for each in _series(portfolio)])


def _lbfgs(name: str, times: jax.Array, counts: jax.Array) -> jax.Array:
    def one(u: jax.Array, faults: jax.Array) -> jax.Array:
        s = jnp.log(u)

        def loss(x: jax.Array) -> jax.Array:
            return _loss(jnp, name, u, s, faults, x)

        solver, value_and_grad = optax.lbfgs(), optax.value_and_grad_from_state(loss)

        def step(carry: Any) -> Any:
            x, state = carry
            value, grad = value_and_grad(x, state=state)
            move, state = solver.update(grad, state, x, value=value, grad=grad, value_fn=loss)
            return x + move, state

        def unfinished(carry: Any) -> jax.Array:
            count, grad = (optax.tree.get(carry[1], field) for field in ("count", "grad"))
            return (count == 0) | ((count < 100) & (jnp.abs(grad).max() > 1e-5))

        start = jnp.zeros(PLAIN[name][0])
        _, state = jax.lax.while_loop(unfinished, step, (start, solver.init(start)))
        return optax.tree.get(state, "value")

    return jax.vmap(one)(times, counts)


def vmap_lbfgs(portfolio: Portfolio, name: str) -> Run:
    """`vmap(optax.lbfgs)` on all cores, with SciPy's default gradient tolerance.

    It gets what we have: the scale profiled out, time divided by its span, our CPU client, small
    chunks, and little padding, since series of like length go together. Padding is not timed.
    """
    loglik, order = _loglik(portfolio), np.argsort(portfolio.lengths)
    blocks = []
    for first in range(0, len(order), _LBFGS_CHUNK):
        part = portfolio.take(order[first : first + _LBFGS_CHUNK])
        width = -(-part.lengths.max() // _LBFGS_WIDTH) * _LBFGS_WIDTH
        u = ragged.padded(part.time / np.repeat(part.end, part.lengths), part.offsets, width, 1)
        blocks.append((u, ragged.padded(part.faults, part.offsets, width)))

    def run() -> np.ndarray:
        solve = program(_lbfgs, name)
        losses = parallel_map(lambda block: in_blocks(solve, _LBFGS_CHUNK, *block), blocks, name)
        return loglik(np.concatenate(losses)[np.argsort(order)])

    return run


def c_weibull(portfolio: Portfolio) -> Run:
    """The hand-written floor, on all cores. It needs a C compiler and glibc's vector maths."""
    with tempfile.TemporaryDirectory() as folder:
        source, code, library = (
            Path(__file__).with_name("weibull_newton.c"),
            f"{folder}/a.o",
            f"{folder}/a.so",
        )
        flags = [
            "-O3",
            "-march=native",
            "-mprefer-vector-width=512",
            "-ffast-math",
            "-fopenmp-simd",
        ]
        subprocess.run(["cc", *flags, "-fPIC", "-c", source, "-o", code], check=True)
        # Linked apart, because linking with -ffast-math changes the whole process's arithmetic.
        subprocess.run(["cc", "-shared", code, "-o", library, "-lmvec", "-lm"], check=True)
        fit = ctypes.CDLL(library).fit
    fit.argtypes = [ctypes.c_int64] * 2 + [ctypes.c_void_p] * 4
    factorials = _factorials(portfolio)

    def run() -> np.ndarray:
        loglik = np.empty(len(portfolio))
        arrays = [
            a.ctypes.data for a in (portfolio.offsets, portfolio.time, portfolio.faults, loglik)
        ]
        cuts = np.linspace(0, len(portfolio), 4 * worker_count() + 1).astype(int).tolist()
        parallel_map(lambda i: fit(cuts[i], cuts[i + 1], *arrays), range(len(cuts) - 1), "C")
        return loglik - factorials

    return run
