"""Eigendecompositions of many small matrices, from several threads at once."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

_holder = threading.Lock()


def eigh(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """NumPy's, in place of JAX's because programs that call LAPACK are not cached."""
    with one_blas_thread():
        return np.linalg.eigh(matrices)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS from splitting even a 32 × 32 matrix over its own threads.

    That gains nothing, and is several times slower once another thread wants the cores. The limit
    holds for the whole process and only the thread that set it can lift it, so one caller holds it
    and others pass. Enter it before starting workers, so that it lasts as long as they do.
    """
    if not _holder.acquire(blocking=False):
        yield
        return
    try:
        with _libraries().limit(limits=1, user_api="blas"):
            yield
    finally:
        _holder.release()


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
