"""The profile log-likelihood of ragged series, with one compiled shape for every length.

With the scale at its best, N/G(T), both likelihoods are weighted sums of one kind of term: the
logarithm of the shape's increment over an interval. A period counts once for each of its faults,
a failure time is an interval of no width, and the whole span counts -N times. A series' terms
are cut into tiles of equal width, and a program evaluates a fixed number of tiles.
"""

from dataclasses import dataclass, replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from srgm_jax.catalogue.model import Model
from srgm_jax.core import ragged
from srgm_jax.engine.derivatives import by_coordinate, stacked
from srgm_jax.engine.programs import aligned, bucket, padded, program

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

    @classmethod
    def of_waits(
        cls, wait: np.ndarray, faults: np.ndarray, offsets: np.ndarray, has_instants: bool
    ) -> "Terms":
        """For `wait_sums`, from the length of every row, as a share of the span, and its faults.

        A term is the faults before it, its length, and its faults plus 1, so that padding has 0.
        """
        found = ragged.running_counts(faults, offsets) - faults
        return cls.of(found, wait, faults + 1, offsets, np.ones(len(offsets) - 1), has_instants)

    def resident(self, width: int) -> tuple[np.ndarray, ...]:
        """The tiles; each one's series, and how many of that follow it; and each series' first."""
        owner = ragged.owners(self.offsets)
        layout = np.array([owner, self.offsets[owner + 1] - 1 - np.arange(len(owner))])
        size = bucket(len(owner), TILES)
        return (
            padded(self.tiles[..., :-1], size),
            padded(layout, size),
            padded(self.offsets[:-1], width),
        )

    def evaluate(self, model: Model, series: np.ndarray, shapes: np.ndarray) -> np.ndarray:
        """Minus the sum of the terms of each of `series` at `shapes` (n, lanes), with its
        gradient and Hessian: (1 + n + n², lanes)."""
        counts = self.offsets[series + 1] - self.offsets[series]
        picks = ragged.spans(self.offsets[series], counts)
        used = len(picks)
        spare = -used % TILES
        picks = np.concatenate([picks, np.full(spare, self.offsets[-1])])
        shapes = np.concatenate([np.repeat(shapes, counts, 1), np.ones((len(shapes), spare))], 1)
        kernel = program(
            wait_sums if model.form.hazard else tile_sums, model.kernel, self.has_instants
        )
        block = aligned((3, WIDTH, TILES))
        # Until lanes end, their tiles lie in a row, and a slice is several times as quick.
        breaks = np.append(0, np.cumsum(np.diff(picks) != 1))
        sums = []
        for i in range(0, len(picks), TILES):
            if breaks[i] == breaks[i + TILES - 1]:
                block[...] = self.tiles[..., picks[i] : picks[i] + TILES]
            else:
                self.tiles.take(picks[i : i + TILES], -1, block, "wrap")
            sums.append(kernel(block, shapes[:, i : i + TILES]))
        firsts = ragged.offsets_of(counts)[:-1]
        with np.errstate(invalid="ignore", over="ignore"):
            return np.add.reduceat(np.concatenate(sums, axis=1)[:, :used], firsts, axis=1)


def series_sums(
    model: Model,
    has_instants: bool,
    tiles: jax.Array,
    layout: jax.Array,
    firsts: jax.Array,
    shapes: jax.Array,
) -> jax.Array:
    """`Terms.evaluate` for every series, from `Terms.resident` and shapes (n, series)."""
    owner, following = layout
    kernel = wait_sums if model.form.hazard else tile_sums

    # Each series is added up as a tree of its own, so that its neighbours change no digit.
    def fold(state: tuple) -> tuple:
        reach, sums = state
        return 2 * reach, sums + jnp.where(reach <= following, jnp.roll(sums, -reach, axis=1), 0)

    state = 1, kernel(model, has_instants, tiles, shapes[:, owner])
    return jax.lax.while_loop(lambda state: state[0] <= following.max(), fold, state)[1][:, firsts]


def tile_sums(model: Model, has_instants: bool, tiles: jax.Array, shapes: jax.Array) -> jax.Array:
    """Each tile's share of `Terms.evaluate`, from tiles (3, WIDTH, TILES) and shapes (n, TILES).

    With tiles on the last axis, every operation and the sums themselves vectorise across them.
    """
    start, stop, weight = tiles
    terms = partial(model.form.log_term if has_instants else model.form.log_increment, start, stop)
    rows = by_coordinate(terms, tuple(shapes))
    sums = {key: -_added(jnp.where(weight != 0, weight * row, 0)) for key, row in rows.items()}
    return stacked(sums, len(shapes))


def _added(rows: jax.Array) -> jax.Array:
    """The sum over the first axis, in an order that the number of tiles cannot change."""
    return rows[0] if len(rows) == 1 else _added(rows[: len(rows) // 2] + rows[len(rows) // 2 :])


def wait_sums(model: Model, has_instants: bool, tiles: jax.Array, shapes: jax.Array) -> jax.Array:
    """As `tile_sums`, for a model with a `hazard`. The last row of `shapes` is the series' faults.

    Each wait or period costs its whole hazard, and each fault gains the logarithm of the hazard
    at its time, or over its period.
    """
    found, wait, weight = tiles
    form = replace(
        model.form, increment=lambda *at: model.form.hazard(*at[:2], found, shapes[-1], at[2])
    )

    def spent(shape: tuple) -> jax.Array:
        log_factor, amount = form.increment(0 * wait, wait, shape)
        return jnp.exp(log_factor) * amount

    gained = partial(form.log_term, wait * has_instants, wait)
    costs, gains = (by_coordinate(each, tuple(shapes[:-1])) for each in (spent, gained))
    sums = {
        key: (jnp.where(weight > 0, cost, 0) - jnp.where(weight > 1, (weight - 1) * gains[key], 0))
        for key, cost in costs.items()
    }
    return stacked({key: _added(rows) for key, rows in sums.items()}, len(shapes) - 1)
