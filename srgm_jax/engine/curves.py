"""Many curves of one model, and what can be read off them."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from srgm_jax.catalogue.model import Model
from srgm_jax.core import ragged
from srgm_jax.core.workers import cached_property
from srgm_jax.engine.likelihood import TILES, WIDTH
from srgm_jax.engine.programs import in_blocks, program

# A total this many times the faults seen says only that the curve is next to a limit.
RUNAWAY = 1e4


def log_terms(model: Model, ends: jax.Array, shapes: jax.Array) -> jax.Array:
    """`Form.log_term` for tiles (2, WIDTH, TILES), each with its own shape (n, TILES)."""
    return model.form.log_term(ends[0], ends[1], shapes)


@dataclass(frozen=True)
class Curves:
    """Curve `i` has the shape `shape[:, i]`, and reaches `faults[i]` at time `span[i]`.

    Unlike the formula's parameters, this describes a curve at a limit exactly. Methods take times
    in the data's unit that broadcast to (curves, points), and return that shape. A curve whose
    shape or faults are NaN gives NaN.
    """

    model: Model
    shape: np.ndarray
    span: np.ndarray
    faults: np.ndarray

    def __len__(self) -> int:
        return len(self.span)

    def take(self, curves: np.ndarray) -> "Curves":
        return Curves(self.model, self.shape[:, curves], self.span[curves], self.faults[curves])

    def increment(self, start: Any, stop: Any) -> np.ndarray:
        """H(stop) - H(start), accurate in either tail. Short intervals are the quickest."""
        return np.where(
            np.equal(start, stop), 0 * self.faults[:, None], _exp(self.log_term(start, stop))
        )

    def mean_value(self, time: Any) -> np.ndarray:
        """H(time)."""
        return self.increment(0.0, time)

    def intensity(self, time: Any) -> np.ndarray:
        """H'(time)."""
        return _exp(self.log_term(time, time))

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
        tiles = -(-lengths // WIDTH)
        tile_offsets = ragged.offsets_of(tiles)
        places = ragged.spans(tile_offsets[:-1] * WIDTH, lengths)
        unit = np.repeat(self._unit, lengths)
        ends = np.ones((2, tile_offsets[-1] * WIDTH))
        ends[0][places], ends[1][places] = start / unit, stop / unit
        terms = self._tiled(ends, tiles).ravel()[places] + np.repeat(self._log_scale, lengths)
        return np.where(start == stop, 0, _exp(terms))

    def remaining(self) -> np.ndarray:
        """(curves,) the faults still to come after `span`; inf for a total that runs off."""
        with np.errstate(all="ignore"):
            unfound = self.model.form.unfound(self.shape, self.span)
            remaining = self.faults * np.where(unfound > RUNAWAY, np.inf, unfound)
        return np.where(np.isnan(self.shape).any(axis=0), np.nan, remaining)

    def parameters(self) -> np.ndarray:
        """(parameters, curves) of the formula. At a limit some are 0, inf or NaN."""
        with np.errstate(all="ignore"):
            return np.array(self.model.form.parameters(self.shape, self.span, self.faults))

    @cached_property
    def _unit(self) -> np.ndarray:
        return self.model.form.time_unit(self.span)

    @cached_property
    def _log_scale(self) -> np.ndarray:
        ends = np.ones((2, len(self), WIDTH))
        ends[0, :, 0], ends[1, :, 0] = 0, self.span / self._unit
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(self.faults) - self._tiled(ends, np.ones(len(self), int))[:, 0]

    def _tiled(self, ends: np.ndarray, tiles: np.ndarray) -> np.ndarray:
        across = ends.reshape(2, -1, WIDTH).transpose(0, 2, 1)
        shapes = np.repeat(self.shape, tiles, axis=1)
        run = program(log_terms, self.model, light=self.model.form.by_quadrature)
        return in_blocks(run, TILES, across, shapes, axis=-1).T


def _exp(values: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.exp(values)
