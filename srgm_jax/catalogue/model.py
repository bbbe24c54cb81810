"""What a growth model is: a formula, and the form in which the engine searches it."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from srgm_jax.catalogue.special import log

Increment = tuple[Any, Any]
"""`(log_factor, amount)`: an increment of exp(log_factor) * amount, which cannot underflow.
The amount is 0 over an interval of no width, and the factor stays finite there."""


class Summary(NamedTuple):
    """Where the faults of each series lie, as shares of its span. Each field is (series,)."""

    mean: np.ndarray
    deviation: np.ndarray
    log_mean: np.ndarray
    log_deviation: np.ndarray
    first: np.ndarray  # the earliest time after 0 by which there was a fault
    span: np.ndarray  # in the data's own unit


def _no_curve(start: Any, stop: Any, shape: Any) -> Increment:
    return 0.0, jnp.nan * stop


@dataclass(frozen=True, kw_only=True)
class Form:
    """A model as scale × G(u; shape), where u is time as a share of the observed span.

    The shape's coordinates are chosen so that the model's limits, such as an exponential curve
    that has become a straight line, lie on the bounds and can be evaluated exactly.

    Attributes:
        increment: `(start, stop, shape)` to G(stop) - G(start), in JAX. Arrays broadcast, and
            `shape[i]` is coordinate i.
        lower, upper: the bounds of each coordinate.
        starts: the shapes to search from, given a `Summary`.
        unfound: `(shape, span)` to (G(∞) - G(1)) / G(1), in JAX; inf without a finite total.
        parameters: `(shape, span, faults)` to the formula's parameters for the curve that
            reaches `faults` at `span`, in JAX.
        derived: made from a user's formula. Then u is time in the data's own unit, only the
            best start of each group is searched, and each fitted curve is checked.
        by_quadrature: its curves are slow to compile, and gain little from being optimised.
        phased: a phase-type form. `phases` evaluates it, in place of the functions here.
        changes: the last coordinate is a time at which the curve has a corner.
        hazard: for a process that is not Poisson's and has no `increment`; see `waiting`.
        takes_times: whether it is for failure times alone or for counts alone; None is both.
    """

    increment: Callable[[Any, Any, Any], Increment] = _no_curve
    lower: tuple[float, ...]
    upper: tuple[float, ...]
    starts: Callable[[Summary], Sequence[Sequence[Any]]]
    unfound: Callable[[Any, Any], Any] = lambda shape, span: jnp.nan * span
    parameters: Callable[[Any, Any, Any], Sequence[Any]] = lambda shape, span, faults: shape
    derived: bool = False
    by_quadrature: bool = False
    phased: bool = False
    changes: bool = False
    hazard: Any = None
    takes_times: bool | None = None

    def time_unit(self, span: np.ndarray) -> np.ndarray:
        """What the data's times are divided by to give u."""
        return np.ones(span.shape) if self.derived else span

    def log_increment(self, start: jax.Array, stop: jax.Array, shape: jax.Array) -> jax.Array:
        """ln(G(stop) - G(start))."""
        log_factor, amount = self.increment(start, stop, shape)
        return log_factor + log(amount)

    def log_term(self, start: jax.Array, stop: jax.Array, shape: jax.Array) -> jax.Array:
        """As `log_increment`, but ln G'(start) over an interval of no width."""

        def amount_to(end: jax.Array) -> Increment:
            return self.increment(start, end, shape)[::-1]

        amount, slope, log_factor = jax.jvp(
            amount_to, (stop,), (jnp.ones_like(stop),), has_aux=True
        )
        return log_factor + log(jnp.where(start == stop, slope, amount))


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A growth model. Make one with `add_model`.

    Attributes:
        name: its name in tables and in `--models`.
        mean_value: `H(t, *parameters)`, the expected faults by time t, as a pure JAX function.
        parameters: the names of those parameters.
        formula, description: for people.
        sources: in a model where debugging introduces faults, the names of the number present
            at the start and of the rate of introduction.
        extended: it is not among `all`, and the forecast was not trained on its curves.
        simpler: a model that it contains, to start from or to be tested against.
        choices: the models of which it is, for each series, the one of lowest AIC.
        change_at: the time or the day of its change, if that is given.
        twin: a model of the same form, whose compiled programs it uses.
    """

    name: str
    mean_value: Callable[..., jax.Array]
    parameters: tuple[str, ...]
    form: Form
    formula: str = ""
    description: str = ""
    sources: tuple[str, str] | None = None
    extended: bool = False
    simpler: "Model | None" = None
    choices: tuple["Model", ...] = ()
    change_at: float | np.datetime64 | None = None
    twin: "Model | None" = None

    @property
    def size(self) -> int:
        """The parameters that are estimated, or the fewest of its choices."""
        own = len(self.parameters) - (self.change_at is not None)
        return min([own, *(each.size for each in self.choices)])

    @property
    def kernel(self) -> "Model":
        """The model that its programs are compiled for."""
        return self.twin or self

    @property
    def in_package(self) -> bool:
        return not self.form.derived

    def __repr__(self) -> str:
        return f"Model({self.name!r})"


def built_in(formula: str, form: Form, **more: Any) -> Callable[[Callable[..., Any]], Model]:
    """Makes a `Model` of a mean-value function, with its name, arguments and docstring."""

    def declare(mean_value: Any) -> Model:
        names = tuple(inspect.signature(mean_value).parameters)[1:]
        model = Model(mean_value.__name__, mean_value, names, form, formula, mean_value.__doc__)
        return replace(model, **more)

    return declare


def of_numbers(
    mean_value: Callable[..., Any], sizes: Mapping[str, int | None]
) -> tuple[tuple[str, ...], Callable[..., Any]]:
    """A formula with vector parameters as one of numbers, named as in `rate_1`, and their names.

    Args:
        sizes: for each parameter after the time, its length, or None for a number.
    """

    def flat(t: Any, *numbers: Any) -> Any:
        rest = iter(numbers)
        parts = (jnp.array([*islice(rest, n)], float) if n else next(rest) for n in sizes.values())
        return mean_value(t, *parts)

    flat.__wrapped__ = mean_value  # type: ignore[attr-defined]
    names = ([f"{name}_{i + 1}" for i in range(n)] if n else [name] for name, n in sizes.items())
    return tuple(name for own in names for name in own), flat if any(sizes.values()) else mean_value
