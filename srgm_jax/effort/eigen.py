"""Eigendecompositions of many small matrices, from several threads at once."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limit = ExitStack()
_callers = 0


def eigh(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`numpy.linalg.eigh`, used in place of JAX's since programs that call LAPACK are not cached.

    OpenBLAS splits even a 32 × 32 matrix over its own threads. That gains nothing, and is several
    times slower as soon as another thread or process wants the cores.
    """
    with _one_blas_thread():
        return np.linalg.eigh(matrices)


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """The limit holds for the whole process, so the last caller to leave lifts it."""
    global _callers
    with _lock:
        if not _callers:
            _limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
        _callers += 1
    try:
        yield
    finally:
        with _lock:
            _callers -= 1
            if not _callers:
                _limit.close()


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
