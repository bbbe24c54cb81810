"""A portfolio that remembers its fits and its future, and the one loop over its chunks."""

import threading
from collections.abc import Callable, Hashable, Sequence
from copy import copy
from typing import Any, TypeVar

import numpy as np

from srgm_jax.catalogue.model import Model
from srgm_jax.catalogue.registry import evidence
from srgm_jax.core.workers import chunks, parallel_map
from srgm_jax.data.options import Source
from srgm_jax.data.portfolio import HasPortfolio, Portfolio
from srgm_jax.data.read import read
from srgm_jax.engine.devices import current_devices, on_device, on_next_device
from srgm_jax.engine.outcomes import LIKELIHOOD
from srgm_jax.forecasting.future import Future
from srgm_jax.inference.bins import BINS
from srgm_jax.inference.estimate import Estimates, Finding, estimate, unfitted
from srgm_jax.inference.fits import Fits
from srgm_jax.inference.sample import Sample
from srgm_jax.inference.trend import verdicts

Result = TypeVar("Result")

# Rows in a chunk, where a series counts for some rows more than it has. This bounds memory.
_CHUNK_ROWS = 800_000
_ROWS_PER_SERIES = 32
_ROWS_PER_CELL = 3


class Study(HasPortfolio):
    """Series that are read once, and fitted once for each model, optimiser and cut.

    Pass it to any verb in place of a source. It keeps about 100 bytes for each fit.

    Args:
        source: a path, a list of paths, a DataFrame or a `Portfolio`.
        device: "cpu", "gpu", "gpu:1" and so on, for every verb that names none.
        reading: options of `read`, such as `period` and `until`.
    """

    def __init__(self, source: Source, *, device: str | None = None, **reading: Any) -> None:
        with on_device(device):
            self._all = read(source, **reading)
        self.device = device
        self._series = np.arange(len(self._all))
        self._cut: np.ndarray | None = None
        self._portfolio: Portfolio | None = self._all
        self._memory: _Memory | None = _Memory()

    @classmethod
    def of(cls, source: Source, device: str | None, reading: dict[str, Any]) -> "Study":
        """For one verb: the study that it was given, or one that forgets each finished chunk."""
        study = cls(source, device=device, **reading)
        if isinstance(source, Study):
            study = copy(source)
            study.device = device or source.device
        else:
            study._memory = None
        return study

    def __len__(self) -> int:
        return len(self._series)

    @property
    def portfolio(self) -> Portfolio:
        """The series, as they were known at the cut if there is one."""
        if self._portfolio is None:
            whole = self._all.take(self._series)
            self._portfolio = whole if self._cut is None else whole.until(self._cut)
        return self._portfolio

    def take(self, series: np.ndarray) -> "Study":
        """The series at these positions, which may repeat. Both studies share their memory."""
        return self._view(self._series[series], None if self._cut is None else self._cut[series])

    def until(self, cut: np.ndarray) -> "Study":
        """Each series as it was known at its time in `cut`. Both studies share their memory."""
        return self._view(self._series, cut if self._cut is None else np.minimum(cut, self._cut))

    def each_chunk(
        self, work: Callable[["Study", np.ndarray], Result], description: str, cells: Any = 0
    ) -> list[Result]:
        """`work(chunk, its positions)` on all cores, where it needs `cells` numbers a series."""

        def on_chunk(series: np.ndarray) -> Result:
            chunk = self.take(series) if len(series) < len(self) else copy(self)
            chunk._memory, chunk.device = self._memory or _Memory(), None
            with on_next_device():
                return work(chunk, series)

        offsets = self._all.offsets
        sizes = offsets[self._series + 1] - offsets[self._series]
        sizes = sizes + _ROWS_PER_SERIES + _ROWS_PER_CELL * cells
        with on_device(self.device):
            runs = chunks(sizes, _CHUNK_ROWS, len(current_devices()))
            return parallel_map(on_chunk, runs, description)

    def fits(
        self,
        models: Sequence[Model],
        optimizer: str = "newton",
        loss: str = LIKELIHOOD,
        *,
        needs_curves: bool = True,
    ) -> Fits:
        """Each model's fits. Only those that it has not met before are searched for.

        If the caller `needs_curves`, a model that is no Poisson process fails, and says why.
        """
        portfolio = self.portfolio
        parts = self.each_chunk(
            lambda chunk, _: chunk._numbers(models, optimizer, loss, needs_curves), "Fitting"
        )
        numbers = (np.concatenate(of_model, axis=1) for of_model in zip(*parts, strict=True))
        return Fits(portfolio, tuple(map(Estimates.unpacked, models, numbers)))

    def future(self, models: Sequence[Model]) -> Future:
        """What is to come, with these models' curves among the evidence, if it knows them."""
        models = evidence(models)

        def of_chunk(chunk: Study, _: np.ndarray) -> np.ndarray:
            def foreseen(series: np.ndarray) -> np.ndarray:
                return Future.of(chunk.take(series).fits(models)).packed()

            assert chunk._memory
            places = chunk._memory.places(chunk._series, chunk.portfolio.end)
            return chunk._memory.recall(tuple(models), places, foreseen)

        return Future.unpacked(np.hstack(self.each_chunk(of_chunk, "Forecasting", BINS)))

    def verdicts(self) -> np.ndarray:
        """(series,) whether each is getting better now, in the words of `trend`."""
        parts = self.each_chunk(lambda chunk, _: verdicts(chunk.portfolio).words, "Testing", BINS)
        return np.concatenate(parts)

    def _numbers(
        self, models: Sequence[Model], optimizer: str, loss: str, needs_curves: bool
    ) -> list[np.ndarray]:
        memory, portfolio = self._memory, self.portfolio
        assert memory
        places = memory.places(self._series, portfolio.end)

        samples: dict[bytes, Sample] = {}

        def sample(series: np.ndarray) -> Sample:
            if (key := series.tobytes()) not in samples:
                some = portfolio if len(series) == len(portfolio) else portfolio.take(series)
                samples.setdefault(key, Sample(some))
            return samples[key]

        def of_model(model: Model, loss: str = loss) -> np.ndarray:
            def fitted(series: np.ndarray) -> np.ndarray:
                def other(known: Model) -> Estimates:
                    return Estimates.unpacked(known, of_model(known, LIKELIHOOD)[:, series])

                return estimate(sample(series), model, optimizer, loss, other).packed()

            if needs_curves and model.form.hazard:
                everyone = sample(np.arange(len(places)))
                return unfitted(everyone, model, Finding.NO_CURVE).packed()
            return memory.recall((model, optimizer, loss), places, fitted)

        return parallel_map(of_model, models, "Fitting")

    def _view(self, series: np.ndarray, cut: np.ndarray | None) -> "Study":
        view = copy(self)
        view._series, view._cut, view._portfolio = series, cut, None
        return view


class _Memory:
    """Tables of numbers, each with a column for every case: a series up to some time."""

    def __init__(self) -> None:
        self._places: dict[complex, int] = {}
        self._tables: dict[Hashable, np.ndarray] = {}
        self._lock = threading.Lock()

    def places(self, series: np.ndarray, end: np.ndarray) -> np.ndarray:
        """The column of each case."""
        with self._lock:
            known = self._places
            cases = (series + 1j * end).tolist()
            return np.array([known.setdefault(case, len(known)) for case in cases], np.intp)

    def recall(
        self, key: Hashable, places: np.ndarray, compute: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """(numbers, cases), where `compute(positions)` gives those of the cases that are new."""
        table = self._tables.get(key)
        # A table's first row says which columns are filled, and its last column never is.
        filled = np.zeros(len(places)) if table is None else table[0].take(places, mode="clip")
        new = np.flatnonzero(filled == 0)
        if table is None or len(new):
            new = np.sort(new[np.unique(places[new], return_index=True)[1]])
            numbers = compute(new)
            with self._lock:
                table = self._tables.get(key, np.zeros((1 + len(numbers), 0)))
                if table.shape[1] <= (needed := len(self._places)):
                    table = np.pad(table, ((0, 0), (0, needed + 1 - table.shape[1] // 2)))
                table[1:, places[new]] = numbers
                table[0, places[new]] = 1
                self._tables[key] = table
        return table[1:].take(places, axis=1)
