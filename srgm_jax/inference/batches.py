"""One table from work on each model and chunk of series."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from srgm_jax.catalogue.model import Model
from srgm_jax.core import tables
from srgm_jax.core.workers import parallel_map
from srgm_jax.data.portfolio import Portfolio
from srgm_jax.forecasting.evidence import for_each_chunk
from srgm_jax.inference.bins import History
from srgm_jax.inference.sample import Sample


def for_each_fit(
    rows: Callable[[Sample, History, Model], list[tables.Columns]],
    portfolio: Portfolio,
    models: Sequence[Model],
    cells: float,
    description: str,
) -> pd.DataFrame:
    """`rows` gives groups of one row for each series. The table is in order of series."""

    def on_chunk(series: np.ndarray) -> tables.Columns:
        part = portfolio.take(series)
        found = parallel_map(partial(rows, Sample(part), History.of(part)), models, description)
        return tables.interleaved([group for of_model in found for group in of_model])

    return tables.joined(for_each_chunk(on_chunk, portfolio, cells, description))
