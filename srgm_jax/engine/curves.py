"""Many curves of one model, and what can be read off them."""

from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from srgm_jax.catalogue import derived, phases
from srgm_jax.catalogue.model import Model
from srgm_jax.core import ragged
from srgm_jax.core.arrays import Batch, exp
from srgm_jax.core.workers import cached_property
from srgm_jax.engine.derivatives import Derivatives, by_coordinate, stacked
from srgm_jax.engine.likelihood import TILES, WIDTH
from srgm_jax.engine.programs import FULL, LIGHT, NONE, in_blocks, program

# A total this many times the faults seen says only that the curve is next to a limit.
RUNAWAY = 1e4
_INTERVALS, _CURVES = 2048, 256  # in one call of a program
_PHASE_TILES = 512  # in one step of `phases`


def log_terms(model: Model, ends: jax.Array, shapes: jax.Array) -> jax.Array:
    """`Form.log_term` for tiles (2, WIDTH, TILES), each with its own shape (n, TILES)."""
    return model.form.log_term(ends[0], ends[1], shapes)


def log_increments(model: Model, order: int, packed: jax.Array) -> jax.Array:
    """The rows of `Curves.log_increments`, from those of the start, the stop and the shape."""
    start, stop, *shape = packed
    rows = by_coordinate(partial(model.form.log_increment, start, stop), tuple(shape), order)
    return stacked(rows, len(shape), order)


def characteristics(model: Model, order: int, packed: jax.Array) -> jax.Array:
    """The rows of `Curves.characteristics`, from those of the span, the faults and the shape."""
    span, faults, *shape = packed

    @jax.jit
    def read(point: tuple) -> jax.Array:
        parameters = model.form.parameters(point[:-1], span, faults * jnp.exp(point[-1]))
        return jnp.stack([*parameters, model.form.unfound(point[:-1], span)])

    rows = by_coordinate(read, (*shape, jnp.zeros_like(span)), order)
    return stacked(rows, len(shape) + 1, order)


@dataclass(frozen=True)
class Curves(Batch):
    """Curve `i` has the shape `shape[:, i]`, and reaches `faults[i]` at time `span[i]`.

    Unlike the formula's parameters, this describes a curve at a limit exactly. Methods take times
    in the data's unit that broadcast to (curves, points), and return that shape. A curve whose
    shape or faults are NaN gives NaN.
    """

    AXIS = -1

    model: Model
    shape: np.ndarray
    span: np.ndarray
    faults: np.ndarray

    def __len__(self) -> int:
        return len(self.span)

    @staticmethod
    def given(model: Model, parameters: np.ndarray) -> "Curves":
        """The model's formula at `parameters` (parameters, curves), with nothing observed."""
        return _Given(_as_written(model), parameters, *np.ones((2, parameters.shape[1])))

    def next_wait(self) -> "Curves":
        """For a model with a `hazard`: that of the wait which began with the last fault."""
        shape = np.vstack([self.shape, self.faults])
        return _Given(_of_next_wait(self.model), shape, self.span, self.faults)

    def increment(self, start: Any, stop: Any) -> np.ndarray:
        """H(stop) - H(start), accurate in either tail. Short intervals are the quickest."""
        return np.where(
            np.equal(start, stop), 0 * self.faults[:, None], exp(self.log_term(start, stop))
        )

    def mean_value(self, time: Any) -> np.ndarray:
        """H(time)."""
        return self.increment(0.0, time)

    def intensity(self, time: Any) -> np.ndarray:
        """H'(time)."""
        return exp(self.log_term(time, time))

    def last_intensity(self) -> np.ndarray:
        """(curves,) H'(span)."""
        return exp(self._at_span[1] + (self._log_scale - np.log(self._unit)))

    def log_term(self, start: Any, stop: Any) -> np.ndarray:
        """The log of the increment, or of the intensity where `start` equals `stop`."""
        start, stop, unit = np.broadcast_arrays(start, stop, self._unit[:, None])
        points = start.shape[1]
        tiles = -(-points // WIDTH)
        ends = np.ones((2, len(self), tiles * WIDTH))
        np.divide(start, unit, out=ends[0, :, :points])
        np.divide(stop, unit, out=ends[1, :, :points])
        terms = self._tiled(ends, np.full(len(self), tiles)).reshape(ends.shape[1:])[:, :points]
        per_time = np.where(start == stop, np.log(self._unit)[:, None], 0)
        return terms + (self._log_scale[:, None] - per_time)

    def row_increments(
        self, start: np.ndarray, stop: np.ndarray, offsets: np.ndarray
    ) -> np.ndarray:
        """`increment` for ragged rows: curve `i` over `offsets[i]` to `offsets[i + 1]`."""
        lengths = np.diff(offsets)
        unit = np.repeat(self._unit, lengths)
        ends, tiles, places = _in_tiles(start / unit, stop / unit, lengths)
        terms = self._tiled(ends, tiles).ravel()[places] + np.repeat(self._log_scale, lengths)
        return np.where(start == stop, 0, exp(terms))

    def log_increments(self, start: Any, stop: Any, order: int = 2) -> Derivatives:
        """ln(G(stop) - G(start)), which lacks the curve's scale, with its derivatives in the shape.

        Where an interval has no length, or the curve no rise, the value is -inf and the rest 0.
        Phase-type curves give first derivatives only, here and in `characteristics`.
        """
        start, stop, unit = np.broadcast_arrays(start, stop, self._unit[:, None])
        used, size = stop > start, len(self.shape)
        if self.model.form.phased:
            found = self._phased(start / unit, stop / unit, used)
        else:
            shapes = np.repeat(self.shape, used.sum(axis=1), axis=1)
            packed = np.vstack([start[used] / unit[used], stop[used] / unit[used], shapes])
            run = program(log_increments, self.model.kernel, order)
            found = in_blocks(run, _INTERVALS, packed, axis=-1)
        rows = np.zeros((*used.shape, len(found)))
        rows[used] = found.T
        rows[~used | np.isneginf(rows[..., 0])] = [-np.inf] + [0] * (len(found) - 1)
        return Derivatives.of(rows, size)

    @property
    def unfound(self) -> np.ndarray:
        """(curves,) the faults still to come after `span`, over those so far."""
        return self._characteristics.value[-1]

    def remaining(self) -> np.ndarray:
        """(curves,) the faults still to come after `span`; inf for a total that runs off."""
        return self.faults * np.where(self.unfound > RUNAWAY, np.inf, self.unfound)

    def parameters(self) -> np.ndarray:
        """(parameters, curves) of the formula. At a limit some are 0, inf or NaN."""
        return self._characteristics.value[:-1]

    def characteristics(self, order: int = 1) -> Derivatives:
        """The formula's parameters and then `unfound`, as (parameters + 1, curves).

        The derivatives are in the shape's coordinates, and last in the logarithm of `faults`.
        """
        return self._characteristics if order == 1 else self._read(order)

    @cached_property
    def _characteristics(self) -> Derivatives:
        return self._read(1)

    def _read(self, order: int) -> Derivatives:
        packed = np.vstack([self.span, self.faults, self.shape])
        if self.model.form.phased:
            rows = in_blocks(_phase_characteristics, _CURVES, packed, axis=-1, fill=False)
        else:
            run = program(characteristics, self.model.kernel, order, tuning=NONE)
            rows = in_blocks(run, _CURVES, packed, axis=-1)
        rows = np.where(np.isnan(packed).any(axis=0), np.nan, rows)
        return Derivatives.of(np.moveaxis(rows, 0, -1), len(self.shape) + 1)

    @cached_property
    def _unit(self) -> np.ndarray:
        return self.model.form.time_unit(self.span)

    @cached_property
    def _log_scale(self) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(self.faults) - self._at_span[0]

    @cached_property
    def _at_span(self) -> np.ndarray:
        """(2, curves) the terms of the whole span, and of its last instant."""
        self._tiled(np.empty((2, 0)), np.zeros(len(self), int))
        return self.__dict__["_at_span"]

    def _tiled(self, ends: np.ndarray, tiles: np.ndarray) -> np.ndarray:
        """(tiles, WIDTH) the terms of so many tiles for each curve."""
        ends, shapes = ends.reshape(2, -1, WIDTH), np.repeat(self.shape, tiles, axis=1)
        if "_at_span" in self.__dict__:
            return self._terms(ends, shapes)
        # Every answer needs the scale, so it shares the first call.
        own = np.ones((2, len(self), WIDTH))
        own[..., :2], own[0, :, 0] = (self.span / self._unit)[:, None], 0
        terms = self._terms(np.hstack([own, ends]), np.hstack([self.shape, shapes]))
        self.__dict__["_at_span"] = terms[: len(self), :2].T.copy()
        return terms[len(self) :]

    def _terms(self, ends: np.ndarray, shapes: np.ndarray) -> np.ndarray:
        across = ends.mT
        if self.model.form.phased:
            return _phase_terms(0, across, shapes)[0].T
        tuning = LIGHT if self.model.form.by_quadrature else FULL
        return in_blocks(
            program(log_terms, self.model.kernel, tuning=tuning), TILES, across, shapes, axis=-1
        ).T

    def _phased(self, start: np.ndarray, stop: np.ndarray, used: np.ndarray) -> np.ndarray:
        """(1 + n, intervals) the rows of `log_increments` for the intervals that are `used`."""
        ends, tiles, places = _in_tiles(start[used], stop[used], used.sum(axis=1))
        found = _phase_terms(1, ends.reshape(2, -1, WIDTH).mT, np.repeat(self.shape, tiles, axis=1))
        return found.mT.reshape(len(found), -1)[:, places]


def _in_tiles(start: np.ndarray, stop: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, ...]:
    """Ragged intervals, padded to whole tiles: their ends, each row's tiles, and their places."""
    tiles = -(-lengths // WIDTH)
    places = ragged.spans(ragged.offsets_of(tiles)[:-1] * WIDTH, lengths)
    ends = np.ones((2, tiles.sum() * WIDTH))
    ends[0][places], ends[1][places] = start, stop
    return ends, tiles, places


def _phase_terms(order: int, ends: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """As `log_terms`, with a first axis for the value and its slopes."""

    def run(ends: np.ndarray, shapes: np.ndarray) -> np.ndarray:
        start, stop = np.ascontiguousarray(ends.mT)
        return phases.log_terms(start, stop, shapes, order).transpose(1, 2, 0)

    return in_blocks(run, _PHASE_TILES, ends, shapes, axis=-1, fill=False)


def _phase_characteristics(packed: np.ndarray) -> np.ndarray:
    return phases.characteristics(packed[0], packed[1], packed[2:]).transpose(2, 0, 1)


class _Given(Curves):
    """The formula has its own scale, so `span` and `faults` play no part."""

    @cached_property
    def _log_scale(self) -> np.ndarray:
        return np.zeros(len(self))


@cache
def _as_written(model: Model) -> Model:
    return replace(model, form=derived.as_written(model.mean_value), twin=None)


@cache
def _of_next_wait(model: Model) -> Model:
    def increment(start: Any, stop: Any, shape: Any) -> Any:
        return model.form.hazard(start, stop, shape[-1], shape[-1], shape[:-1])

    return replace(model, name=f"{model.name}, next", form=replace(model.form, increment=increment))
