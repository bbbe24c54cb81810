"""Random draws that belong to a series, whatever its name, its place and its batch-mates."""

from hashlib import blake2b

import numpy as np

from srgm_jax.data.portfolio import Portfolio


def series_keys(portfolio: Portfolio, seed: int, purpose: str) -> list[int]:
    """A key for each series, from its data alone. Each `purpose` has draws of its own.

    Names are left out because a project is often named after its file, and a copy of a file
    should give the same answer. Times count as shares of the span, so their unit does not matter.
    """
    span = np.repeat(portfolio.span, portfolio.lengths)
    rows = np.stack([portfolio.time / span, portfolio.faults], axis=1).astype("<f4")
    prefix = f"{seed} {purpose} ".encode()
    return [
        key_of(prefix + rows[first:last].tobytes())
        for first, last in zip(portfolio.offsets[:-1], portfolio.offsets[1:], strict=True)
    ]


def key_of(content: bytes) -> int:
    """The key of some data."""
    return int.from_bytes(blake2b(content, digest_size=16).digest())


def generator(key: int, part: int = 0) -> np.random.Generator:
    """The generator of a series' key. Each `part` is an independent stream."""
    return np.random.default_rng([key, part])
