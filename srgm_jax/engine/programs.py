"""JAX functions as compiled float64 programs: NumPy in, NumPy out, cached between processes."""

import math
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any

import jax
import numpy as np

from srgm_jax.core import progress
from srgm_jax.engine import cache as disk
from srgm_jax.engine.devices import current_devices, is_resident

_thread = threading.local()
_ALIGNMENT = 64
_WIDEST = 256
_COPIED_AT_ONCE = 100_000
_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    # These shorten compilation, and the programs run no slower.
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_backend_optimization_level": 1,
}
FULL, LIGHT, NONE = range(3)
_TUNINGS: list[dict[str, Any]] = [
    {},
    {"xla_cpu_use_fusion_emitters": False},
    {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 0},
]


@contextmanager
def float64() -> Iterator[None]:
    """JAX as our functions need it, in this thread only, whatever the host program has set.

    Entering it is slow, so loops over programs enter it once. Users' forecasters stay outside.
    """
    with (
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
        jax.transfer_guard("allow"),
    ):
        was_set, _thread.is_set = getattr(_thread, "is_set", False), True
        try:
            yield
        finally:
            _thread.is_set = was_set


def sent(*arrays: np.ndarray) -> tuple[jax.Array, ...]:
    """The arrays on the current device, for programs that read them more than once."""
    with float64():
        return jax.device_put(arrays, current_devices()[0])


def bucket(size: int, smallest: int, factor: int = 2) -> int:
    """One of a few array sizes, since each is compiled."""
    return smallest if size <= smallest else bucket(size, factor * smallest, factor)


def padded(array: np.ndarray, size: int, value: Any = 0, axis: int = -1) -> np.ndarray:
    """The array, filled with `value` to this `size`."""
    widths = [(0, 0)] * array.ndim
    widths[axis] = 0, size - array.shape[axis]
    return np.pad(array, widths, constant_values=value)


def aligned(shape: tuple[int, ...], dtype: Any = np.float64) -> np.ndarray:
    """An empty array that a CPU program reads in place.

    JAX copies any other array on a thread of its own, and then runs the program there.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + _ALIGNMENT, np.uint8)
    first = -raw.ctypes.data % _ALIGNMENT
    return raw[first : first + size].view(dtype).reshape(shape)


def _shareable(array: Any) -> Any:
    if not isinstance(array, np.ndarray):
        return array
    if array.nbytes < _COPIED_AT_ONCE:
        return np.asarray(array, order="C")
    if array.flags.c_contiguous and array.ctypes.data % _ALIGNMENT == 0:
        return array
    copy = aligned(array.shape, array.dtype)
    copy[...] = array
    return copy


class Program:
    """`function(*static, *arrays)`, compiled once for each set of array shapes.

    Each new shape costs a compilation, so callers pad to a few fixed ones (see `in_blocks`).
    A stored program is found by the `repr` of its static values, which must say all there is to
    say about them. Where it cannot, as for a user's function, the value has `in_package = False`
    and the program is traced first and found by its text.

    `tuning` is FULL, LIGHT or NONE: each is quicker to compile than the last, and slower to run.
    """

    def __init__(self, function: Callable[..., Any], *static: Hashable, tuning: int = FULL) -> None:
        self.function = partial(function, *static)
        self._options = _CPU_OPTIONS | _TUNINGS[tuning]
        self._module = function.__module__
        self._name = f"{self._module}.{function.__qualname__}{static!r}"
        self._known_by_name = (
            self._module.startswith("srgm_jax.")
            and "<" not in self._name
            and all(getattr(value, "in_package", True) for value in static)
        )
        self._executables: dict[Hashable, Any] = {}
        self._lock = threading.Lock()

    def __call__(self, *arrays: Any) -> Any:
        progress.checkpoint()
        device = current_devices()[0]
        key = (device, *((array.shape, array.dtype) for array in arrays))
        if key not in self._executables:
            with self._lock, float64():
                if key not in self._executables:
                    self._executables[key] = self._obtain(device, key[1:])
        with nullcontext() if getattr(_thread, "is_set", False) else float64():
            result = self._executables[key](*map(_shareable, arrays))
            if isinstance(result, jax.Array):
                return np.asarray(result)
            return jax.tree.map(np.asarray, result)

    def _obtain(self, device: Any, shapes: tuple[Any, ...]) -> Any:
        def lower() -> Any:
            where = jax.sharding.SingleDeviceSharding(device)
            inputs = [jax.ShapeDtypeStruct(*shape, sharding=where) for shape in shapes]
            return jax.jit(self.function, keep_unused=True).lower(*inputs)

        lowered = None if self._known_by_name else lower()
        code = lowered.as_text() if lowered else disk.source_digest(self._module)
        name = disk.digest(
            self._known_by_name and self._name, code, shapes, device.device_kind, device.id
        )
        executable = disk.load(name, device)
        if executable is None:
            lowered = lowered or lower()
            executable = _compiled(lowered, self._options if device.platform == "cpu" else {})
            # A reloaded program that calls out, to LAPACK for one, can crash the process.
            if "custom_call" not in lowered.as_text():
                disk.store(name, executable)
        return executable


_unknown_options: set[str] = set()


def _compiled(lowered: Any, options: dict[str, Any]) -> Any:
    """With those options that this XLA has. They change the speed alone."""
    options = {name: value for name, value in options.items() if name not in _unknown_options}
    try:
        return lowered.compile(options)
    except jax.errors.JaxRuntimeError as error:
        if not (refused := {name for name in options if name in str(error)}):
            raise
    _unknown_options.update(refused)
    return _compiled(lowered, options)


_programs: dict[Hashable, Program] = {}


def program(function: Callable[..., Any], *static: Hashable, tuning: int = FULL) -> Program:
    """The one `Program` of a module-level function and its leading static arguments."""
    key = (function, *static)
    return _programs.get(key) or _programs.setdefault(
        key, Program(function, *static, tuning=tuning)
    )


@float64()
def in_blocks(
    run: Callable[..., Any], size: int, *arrays: np.ndarray, axis: int = 0, fill: bool = True
) -> Any:
    """Call `run` on blocks of exactly `size` along `axis` (0 or -1), and join the results.

    The last block is filled with copies of its last entry, unless `run` needs no `fill`. Results,
    an array or a pytree of them, must have the same axis. A device that drives its own searches
    gets up to `_WIDEST` blocks in one.
    """
    count = arrays[0].shape[axis]
    if fill and is_resident():
        size = min(bucket(count, size, 4), size * _WIDEST)
    lead = (...,) if axis else ()

    def block(array: np.ndarray, first: int) -> np.ndarray:
        part = array[(*lead, slice(first, first + size))]
        have = part.shape[axis]
        if have == size or (have and not fill):
            return part
        full = np.empty((*part.shape[:-1], size) if axis else (size, *part.shape[1:]), part.dtype)
        full[(*lead, slice(have))] = part
        full[(*lead, slice(have, None))] = part[(*lead, slice(-1, None))] if have else 1
        return full

    def join(*parts: np.ndarray) -> np.ndarray:
        return np.concatenate(parts, axis)[(*lead, slice(count))]

    results = [run(*(block(a, first) for a in arrays)) for first in range(0, max(count, 1), size)]
    return jax.tree.map(join, *results)
