"""The search form of a user's model, worked out from its formula alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from srgm_jax.catalogue.model import Form, Increment, Summary
from srgm_jax.core.errors import InputError

MOST_PARAMETERS, MOST_NUMBERS = 6, 10
_TIMES = np.geomspace(1e-3, 1e3, 61)
START_GROUPS = 8
_GROUP_SIZE = 8
_FAR = 10.0 ** np.array([4, 6, 12, 24, 48, 96])

Formula = Callable[..., Any]


def derive(
    name: str, formula: Formula, real: np.ndarray, example: np.ndarray, vector: np.ndarray
) -> Form:
    """Check `formula` at `example`, and find its scale.

    `real` marks the parameters of either sign. Those with one number in `vector` share a unit.
    """
    _check(name, formula, example)
    _check_derivatives(name, formula, example)
    powers = _scale_powers(name, formula, example, vector)
    shaped = _Shaped(formula, real, example, powers, int(np.flatnonzero(powers == 1)[0]))
    size = len(example) - 1
    trials = _trial_starts(shaped, vector)
    return Form(
        increment=shaped.increment,
        lower=(-np.inf,) * size,
        upper=(np.inf,) * size,
        starts=lambda summary: [shaped.start(*trial, summary) for trial in trials],
        unfound=shaped.unfound,
        parameters=shaped.parameters,
        derived=True,
    )


def as_written(formula: Formula) -> Form:
    """A form whose shape is the formula's own parameters. It serves given curves, not a search."""
    return Form(
        # Rounding can make a curve that has levelled off fall.
        increment=lambda *at: (0.0, jnp.maximum(_increment(formula, *at)[1], 0)),
        lower=(),
        upper=(),
        starts=lambda summary: [],
        derived=True,
    )


def _increment(formula: Formula, start: Any, stop: Any, parameters: Any) -> Increment:
    def curve(time: Any) -> Any:
        return jnp.vectorize(formula)(time, *parameters)

    # Powers and logarithms have no derivative at 0, so no period's start is evaluated there.
    before = jnp.where(start > 0, curve(jnp.where(start > 0, start, 1)), 0)
    return 0.0, curve(stop) - before


def _evaluate(formula: Formula, *arguments: Any) -> np.ndarray:
    """The formula over arrays that broadcast, padded so that few shapes are ever compiled."""
    arrays = np.broadcast_arrays(*arguments)
    size = arrays[0].size
    padded = max(4096, 1 << size.bit_length())
    with jax.enable_x64(True):
        columns = [np.resize(array.astype(float), padded) for array in arrays]
        values = np.asarray(jax.vmap(formula)(*columns), dtype=float)
    return values[:size].reshape(arrays[0].shape)


def _check(name: str, formula: Formula, example: np.ndarray) -> None:
    try:
        values = _evaluate(formula, np.append(0, _TIMES), *example)
    except Exception as error:
        raise InputError(
            f"Model {name!r} cannot be evaluated by JAX: {str(error).splitlines()[0]} "
            "It must take the time and then each parameter, return one number, and use "
            "jax.numpy in place of math, numpy and `if`."
        ) from error
    finite = values[np.isfinite(values)]
    if np.isnan(values).any() or len(finite) < len(values) / 2:
        fault = "is not a finite number at every time from 0 on"
    elif abs(values[0]) > 1e-12 * np.abs(finite).max():
        fault = f"gives H(0) = {values[0]:g}, but must start at 0. Subtract H(0)"
    elif (np.diff(finite) < -1e-12 * np.abs(finite[1:])).any() or not finite[-1] > 0:
        fault = "must rise with time and never fall"
    else:
        return
    raise InputError(
        f"Model {name!r} {fault}. It was tried with the parameters {example.tolist()}; "
        "if those are not valid, pass others as `example`."
    )


def _check_derivatives(name: str, formula: Formula, example: np.ndarray) -> None:
    """The search needs two derivatives, in the parameters, of the curve and of its intensity."""

    def with_intensity(time: jax.Array, values: jax.Array) -> Any:
        return sum(jax.jvp(lambda at: formula(at, *values), (time,), (jnp.ones(()),)))

    def curvature(time: jax.Array, *values: jax.Array) -> jax.Array:
        return jax.jacfwd(jax.jacfwd(partial(with_intensity, time)))(jnp.stack(values)).sum()

    try:
        if np.isfinite(_evaluate(jax.jit(curvature), _TIMES, *example)).any():
            return
        cause = "they are not finite numbers"
    except Exception as error:
        cause = str(error).splitlines()[0].rstrip(".")
    raise InputError(
        f"Model {name!r} needs two derivatives in each parameter, and JAX cannot give them: "
        f"{cause}. Write that part with other functions, or fix its parameter at a number, as in "
        "gammainc(2.0, b * t). The built-in gamma model has a free shape."
    )


def _matches(curves: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    return np.isclose(curves, wanted, rtol=1e-7, atol=0).all(axis=-1)


def _alike(choices: tuple[int, ...], vector: np.ndarray) -> np.ndarray:
    """(ways, parameters) every way to give each vector one of the choices."""
    distinct, which = np.unique(vector, return_inverse=True)
    return np.array(list(product(choices, repeat=len(distinct))))[:, which]


def _scale_powers(
    name: str, formula: Formula, example: np.ndarray, vector: np.ndarray
) -> np.ndarray:
    """The power of c by which each parameter is multiplied when the curve is."""
    options = np.array(sorted(_alike((0, 1, -1), vector), key=np.count_nonzero))
    times = _TIMES[20:41:5]
    curves = _evaluate(formula, times, *(example * 1.25**options).T[:, :, None])
    found = _matches(curves, 1.25 * _evaluate(formula, times, *example)) & (options == 1).any(1)
    if not found.any():
        raise InputError(
            f"Model {name!r} has no parameter that scales the whole curve, so it cannot match "
            "a project's number of faults. Multiply it by one, as in a * F(t)."
        )
    return options[found.argmax()]


@dataclass(frozen=True)
class _Shaped:
    """The formula with one scale parameter held at 1, and the others on a logarithmic scale."""

    formula: Formula
    real: np.ndarray
    example: np.ndarray
    powers: np.ndarray
    held: int

    @property
    def free(self) -> np.ndarray:
        return np.delete(np.arange(len(self.real)), self.held)

    def values(self, shape: Any) -> list[Any]:
        pairs = zip(shape, self.real[self.free], strict=True)
        values = [jnp.sinh(x) if signed else jnp.exp(x) for x, signed in pairs]
        return [*values[: self.held], 1.0, *values[self.held :]]

    def increment(self, start: Any, stop: Any, shape: Any) -> Increment:
        return _increment(self.formula, start, stop, self.values(shape))

    def parameters(self, shape: Any, span: Any, faults: Any) -> Sequence[Any]:
        values = self.values(shape)
        scale = faults / jnp.vectorize(self.formula)(span, *values)
        return [
            value * scale**power for value, power in zip(values, self.powers.tolist(), strict=True)
        ]

    def unfound(self, shape: Any, span: Any) -> Any:
        """From the nearest time at which the curve has levelled off, since slopes overflow."""
        times = np.append(1, _FAR)[:, None] * span
        curve = jnp.vectorize(self.formula)(times, *self.values(shape))
        before = far = curve[0]
        for value in curve[1:]:
            is_known = ~jnp.isnan(value)
            before, far = (
                jnp.where(is_known, far, before),
                jnp.where(is_known & (value != far), value, far),
            )
        return jnp.where(far <= before * (1 + 1e-6), far / curve[0] - 1, jnp.inf)

    def start(
        self, values: np.ndarray, units: np.ndarray, earliness: float, summary: Summary
    ) -> list[Any]:
        """The coordinates of `values`, on a time scale between that of all faults and the first."""
        unit = summary.span * (2 * summary.mean) ** (1 - earliness) * summary.first**earliness
        return [
            np.arcsinh(value * unit**power) if real else np.log(value) + power * np.log(unit)
            for value, power, real in zip(values, units, self.real[self.free], strict=True)
        ]


def _trial_starts(
    shaped: _Shaped, vector: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray, float]]:
    """Scattered parameter values, each with the power of the time unit that it may carry.

    Each group has its own time scale, since an early burst can make a maximum of its own.
    """
    example = shaped.example * shaped.example[shaped.held] ** -shaped.powers.astype(float)
    size = len(shaped.free)
    if not size:
        return []
    units = _alike((0, -1, 1, -2), vector[shaped.free])
    times = _TIMES[20:41:5]
    moved = example * 1.25 ** np.insert(units, shaped.held, 0, axis=1)
    curves = _evaluate(shaped.formula, 1.25 * times, *moved.T[:, :, None])
    wanted = _evaluate(shaped.formula, times, *example)
    with np.errstate(all="ignore"):
        exact = _matches(curves / curves[:, -1:], wanted / wanted[-1])
    # Where no powers describe a change of unit, as for b in exp(-b t^c), all of them are tried.
    count = START_GROUPS * _GROUP_SIZE * (1 if exact.any() else 4)
    random = np.random.default_rng(0)
    chosen = random.choice(units[exact][:1] if exact.any() else units, count)
    values = np.exp(random.uniform(-2, 2, (count, size)))
    values *= np.where(shaped.real[shaped.free], random.choice([-1, 1], values.shape), 1)
    values[0], chosen[0] = example[shaped.free], 0
    earliness = np.repeat(np.linspace(0, 1, START_GROUPS), count // START_GROUPS)
    return list(zip(values, chosen, earliness, strict=True))
