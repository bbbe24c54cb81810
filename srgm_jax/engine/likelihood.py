"""The profile log-likelihood of ragged series, with one compiled shape for every length.

With the scale at its best, N/G(T), both likelihoods are weighted sums of one kind of term: the
logarithm of the shape's increment over an interval. A period counts once for each of its faults,
a failure time is an interval of no width, and the whole span counts -N times. A series' terms
are cut into tiles of equal width, and a program evaluates a fixed number of tiles.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from srgm_jax.catalogue import phases
from srgm_jax.catalogue.model import Model
from srgm_jax.core import ragged
from srgm_jax.engine.derivatives import by_coordinate, stacked
from srgm_jax.engine.programs import aligned, bucket, padded, program

WIDTH = 16
TILES = 1024
_PHASE_CELLS, _PHASE_LANES = 250_000, 1024  # the states and the lanes in one step of `Edges`
# A difference of two cumulative values below this share of the total is mostly rounding.
_LOST = 1e-13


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


@dataclass(frozen=True)
class Edges:
    """The terms of `Terms` for phase-type curves, which are cheapest to evaluate lane by lane.

    The curve is evaluated once at each edge of a period with faults, or at each failure time. Its
    weights hold its scale too, which the objective keeps at 1 by not being profiled.

    Attributes:
        time, faults: (rows,) each edge as a share of the span, and the faults since the last.
            A series is padded with the end of its span, to one of a few lengths.
        periods: (series,) their number if they are equal, and then each has a row; else 0.
    """

    time: np.ndarray
    faults: np.ndarray
    offsets: np.ndarray
    periods: np.ndarray
    has_instants: bool

    @classmethod
    def of(
        cls, ends: tuple, faults: np.ndarray, offsets: np.ndarray, has_instants: bool
    ) -> "Edges":
        """From the rows that hold faults, whose `ends` are shares of the span."""
        start, stop = ends
        periods = _equal_periods(start, stop, offsets) * (not has_instants)
        kept = np.column_stack([start != ragged.previous(stop, offsets), faults > 0])
        equal = np.repeat(periods, np.diff(offsets))
        kept[:, 0] &= (equal == 0) & (not has_instants)
        counts = ragged.sums(kept.sum(axis=1), offsets).astype(int)
        lengths = np.maximum(counts, periods - 1)
        step = 2 ** np.maximum(np.frexp(lengths)[1] - 2, 4)
        padded = ragged.offsets_of((lengths // step + 1) * step)
        time, weights = np.ones(padded[-1]), np.zeros(padded[-1])
        rows = ragged.spans(padded[:-1], counts)
        own = np.repeat(padded[:-1], np.diff(offsets)) + np.rint(start * equal).astype(int)
        rows[np.repeat(periods > 0, counts)] = own[equal > 0]
        time[rows] = phases.rounded(np.column_stack([start, stop])[kept], 40)
        weights[rows] = np.column_stack([0 * faults, faults])[kept]
        return cls(time, weights, padded, periods, has_instants)

    def _kinds(self, series: np.ndarray) -> np.ndarray:
        """Series of one kind have as many rows, and equal periods or not."""
        return 2 * np.diff(self.offsets)[series] + (self.periods[series] > 0)

    @np.errstate(all="ignore")
    def evaluate(self, model: Model, series: np.ndarray, shapes: np.ndarray) -> np.ndarray:
        """As `Terms.evaluate`, where the curve reaches 1 at the end of the span."""
        size = len(shapes)
        result, in_gaps = np.empty((len(series), 1 + size + size**2)), phases.in_gaps(size // 2)
        order = np.argsort(self._kinds(series), kind="stable")
        for first in range(0, len(order), _PHASE_LANES):
            lanes = order[first : first + _PHASE_LANES]
            sums = phases.Sums(shapes.take(lanes, axis=1))
            parts = [
                self._sums(sums.rows[some], *found)
                for some, *found in self._states(series[lanes], sums.nodes)
            ]
            value, slope, squares, states = map(np.concatenate, zip(*parts, strict=True))
            bend = (in_gaps @ (squares + sums.bend(states)) @ in_gaps.T).reshape(len(lanes), -1)
            result[lanes] = np.column_stack([value, (in_gaps @ slope)[..., 0], bend])
        return result.T

    @np.errstate(all="ignore")
    def reweighted(self, series: np.ndarray, shapes: np.ndarray, steps: int) -> np.ndarray:
        """(1 + n, lanes) the objective and the shapes after so many EM steps in their weights."""
        result, size = np.vstack([0 * shapes[0], shapes]), len(shapes) // 2
        order = np.argsort(self._kinds(series), kind="stable")
        nodes = phases.rates(shapes).T
        for some, faults, states, whole in self._states(series[order], nodes[order]):
            lanes, states = order[some], np.maximum(states / whole, _LOST)
            shares = np.ascontiguousarray(shapes[:size, lanes].T * whole[..., 0])[:, None]
            pulls = (states * (faults / faults.sum(axis=1, keepdims=True))[:, None]).mT
            for _ in range(steps):
                shares *= (1 / (shares @ states)) @ pulls
            result[0, lanes] = -(faults * np.log(shares @ states)[:, 0]).sum(axis=1)
            result[1 : 1 + size, lanes] = (shares[:, 0] / whole[..., 0]).T
        return result + 0 * nodes[:, 0]

    def _states(self, series: np.ndarray, nodes: np.ndarray) -> Iterator[tuple]:
        """For runs of `series` of one length: their positions, their faults (lanes, rows), and
        each state's term (lanes, states, rows) and its integral over the span."""
        for kind, first, count in zip(
            *np.unique(self._kinds(series), True, False, True), strict=True
        ):
            width, is_equal = divmod(int(kind), 2)
            step = max(_PHASE_CELLS // ((width + 64) * nodes.shape[1]), 1)
            for start in range(first, first + count, step):
                some = slice(start, min(start + step, first + count))
                places = self.offsets[series[some], None] + np.arange(width)
                if is_equal:
                    periods = self.periods[series[some], None]
                    states = phases.steady_rises(nodes[some], 1 / periods, width)
                    whole = states @ (np.arange(width) < periods)[..., None].astype(float)
                else:
                    states, whole = self._at(phases.Chain(nodes[some]), self.time[places])
                yield some, self.faults[places], states, whole

    def _at(self, chain: phases.Chain, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.has_instants:
            return chain.states(time, pulse=True)[:, 1:], chain.states(time[:, -1:])[:, 1:]
        reached = chain.states(time)[:, 1:]
        return np.diff(reached, prepend=0), reached[..., -1:]

    def _sums(
        self, rows: np.ndarray, faults: np.ndarray, states: np.ndarray, whole: np.ndarray
    ) -> tuple:
        """The value, its slopes, and the two parts of its Hessian: squares, and weighted states."""
        terms, total, count = rows @ states, rows @ whole, faults.sum(axis=1)[:, None, None]
        is_lost = terms[:, -1] <= _LOST * total[:, -1] * (not self.has_instants)
        means = np.where(faults > 0, np.where(is_lost, np.nan, terms[:, -1]), 1)
        value = count[:, 0, 0] * (total[:, -1, 0] - 1) - (faults * np.log(means)).sum(axis=1)
        residual = count * whole - states @ (faults / means)[..., None]
        terms *= (np.sqrt(faults) / means)[:, None]
        squares = terms[:, :-1] @ terms[:, :-1].mT
        return value, rows[:, :-1] @ residual, squares, residual[..., 0]


def _equal_periods(start: np.ndarray, stop: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """(series,) into how many equal periods the span is cut, or 0. Only some of them are given."""
    lengths = np.diff(offsets)
    with np.errstate(divide="ignore", invalid="ignore"):
        count = np.rint(lengths / ragged.sums(stop - start, offsets))
        each = np.repeat(count, lengths)
        misses = np.abs(
            np.rint(start * each) + np.array([[0], [1]]) - np.array([start, stop]) * each
        )
    is_equal = (ragged.sums(~(misses < 1e-10).all(axis=0), offsets) == 0) & (count < 20 * lengths)
    return np.where(is_equal, count, 0).astype(int)
