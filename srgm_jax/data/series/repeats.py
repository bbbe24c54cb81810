"""Finding the rows that repeat an id, among millions that do not."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from srgm_jax.data.table import PADDING, in_blocks, in_parallel, may_have_ends, trimmed

_MIX = np.uint64(0x9E3779B97F4A7C15)
_WORD = 8


def repeated(ids: pa.ChunkedArray, owner: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows that share their id and owner with another, and for each the place among those of
    the first row that does.

    `owner` is (rows,). A blank id repeats nothing.

    A hash table of all the ids would take longer than parsing the file did. Sorting a fingerprint
    of each is several times quicker, and only rows that share one need to be compared in full.
    """
    prints = np.concatenate(in_parallel(_fingerprints, ids.chunks))
    eligible = prints != 0
    np.add(prints, owner, out=prints, casting="unsafe")
    shared = _repeated(prints, eligible)
    if not len(shared):
        return np.empty(0, np.int64), np.empty(0, np.int64)
    suspect = np.zeros(2**22, bool)
    suspect[shared >> 10] = True
    eligible &= np.concatenate(
        in_blocks(lambda rows: suspect.take(prints[rows] >> 10), len(prints))
    )
    rows = np.flatnonzero(eligible)
    exact = _bare(ids.filter(eligible)).dictionary_encode().combine_chunks().indices.to_numpy()
    pairs = exact.astype(np.int64) << 32 | owner[rows]
    _, first, group, size = np.unique(pairs, True, True, True)
    several = size[group] > 1
    return rows[several], np.cumsum(several)[first[group[several]]] - 1


def _repeated(values: np.ndarray, eligible: np.ndarray) -> np.ndarray:
    """The eligible values that occur more than once. Each half of their range has a thread."""

    def in_half(half: np.ndarray) -> np.ndarray:
        ordered = np.array(pa.array(values).filter(half & eligible))
        ordered.sort()
        return ordered[1:][ordered[1:] == ordered[:-1]]

    upper = values >= 2**31
    return np.concatenate(in_parallel(in_half, (upper, ~upper), least=2))


def _bare(ids: pa.Array) -> pa.Array:
    """Spreadsheets take the zeros off 0000123, so they cannot tell ids apart."""
    return pc.ascii_ltrim(trimmed(ids), "0#")


def _fingerprints(ids: pa.Array) -> np.ndarray:
    """A mix of each id's last 8 bytes, where ids differ; 0 for a blank."""
    if not len(ids):
        return np.empty(0, np.uint32)
    ids = _bare(ids) if may_have_ends(ids, PADDING + "0#", PADDING) else ids
    _, offsets, data = ids.buffers()
    bounds = np.frombuffer(offsets, np.int32, len(ids) + 1, 4 * ids.offset)
    lengths = np.diff(bounds)
    padded = bytes(_WORD) + memoryview(data)
    # Word `i` is the 8 bytes that end at offset `i`, so the words overlap.
    words = np.ndarray(len(padded) - _WORD + 1, "<u8", padded, strides=(1,))[bounds[1:]]
    words >>= (8 * np.maximum(_WORD - lengths, 0)).astype(np.uint8)
    words ^= words >> 32
    words *= _MIX
    return np.maximum((words >> 32).astype(np.uint32), 1) * (lengths > 0)
