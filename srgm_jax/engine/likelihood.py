"""The profile log-likelihood of ragged series, with one compiled shape for every length.

With the scale at its best, N/G(T), both likelihoods are weighted sums of one kind of term: the
logarithm of the shape's increment over an interval. A period counts once for each of its faults,
a failure time is an interval of no width, and the whole span counts -N times. A series' terms
are cut into tiles of equal width, and a program evaluates a fixed number of tiles.
"""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from srgm_jax.catalogue.model import Model
from srgm_jax.core import ragged
from srgm_jax.engine.derivatives import by_coordinate, stacked
from srgm_jax.engine.programs import aligned, program

WIDTH = 16
TILES = 1024


@dataclass(frozen=True)
class Terms:
    """The tiled terms of some series. The last tile is padding and belongs to none.

    Attributes:
        tiles: (3, WIDTH, tiles + 1): the start, stop and weight of each term.
        offsets: (series + 1,) into `tiles`.
        has_instants: whether any term is a failure time.
    """

    tiles: np.ndarray
    offsets: np.ndarray
    has_instants: bool

    @classmethod
    def of(
        cls,
        start: np.ndarray,
        stop: np.ndarray,
        faults: np.ndarray,
        offsets: np.ndarray,
        end: np.ndarray,
        has_instants: bool,
    ) -> "Terms":
        """From the rows that hold faults, and each series' end of observation."""
        lengths = np.diff(offsets)
        tile_offsets = ragged.offsets_of(lengths // WIDTH + 1)
        first = tile_offsets[:-1] * WIDTH
        rows = ragged.spans(first + 1, lengths)
        flat = np.zeros((3, (tile_offsets[-1] + 1) * WIDTH))
        flat[:2] = 1
        flat[0, first], flat[1, first], flat[2, first] = 0, end, -ragged.sums(faults, offsets)
        for line, values in zip(flat, (start, stop, faults), strict=True):
            line[rows] = values
        tiles = np.ascontiguousarray(flat.reshape(3, -1, WIDTH).transpose(0, 2, 1))
        return cls(tiles, tile_offsets, has_instants)

    def evaluate(self, model: Model, series: np.ndarray, shapes: np.ndarray) -> np.ndarray:
        """Minus the sum of the terms of each of `series` at `shapes` (n, lanes), with its
        gradient and Hessian: (1 + n + n², lanes)."""
        counts = self.offsets[series + 1] - self.offsets[series]
        picks = ragged.spans(self.offsets[series], counts)
        used = len(picks)
        spare = -used % TILES
        picks = np.concatenate([picks, np.full(spare, self.offsets[-1])])
        shapes = np.concatenate([np.repeat(shapes, counts, 1), np.ones((len(shapes), spare))], 1)
        kernel = program(tile_sums, model, self.has_instants)
        block = aligned((3, WIDTH, TILES))
        sums = [
            kernel(
                self.tiles.take(picks[i : i + TILES], -1, block, "wrap"), shapes[:, i : i + TILES]
            )
            for i in range(0, len(picks), TILES)
        ]
        firsts = ragged.offsets_of(counts)[:-1]
        with np.errstate(invalid="ignore", over="ignore"):
            return np.add.reduceat(np.concatenate(sums, axis=1)[:, :used], firsts, axis=1)


def tile_sums(model: Model, has_instants: bool, tiles: jax.Array, shapes: jax.Array) -> jax.Array:
    """Each tile's share of `Terms.evaluate`, from tiles (3, WIDTH, TILES) and shapes (n, TILES).

    With tiles on the last axis, every operation and the sums themselves vectorise across them.
    """
    start, stop, weight = tiles
    terms = partial(model.form.log_term if has_instants else model.form.log_increment, start, stop)
    rows = by_coordinate(terms, tuple(shapes))
    sums = {key: -jnp.where(weight != 0, weight * row, 0).sum(axis=0) for key, row in rows.items()}
    return stacked(sums, len(shapes))
