"""Compiling kernels, and running them on threads without changing any result."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")

# Sums may be reordered into vector lanes, but infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}, "no_cfunc_wrapper": True}

subkernel: Callable[[Callable[..., Any]], Callable[..., Any]] = register_jitable(**_OPTIONS)
"""For what only kernels call. It is compiled into them, without the entry from Python, which takes long to compile."""


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use and cache beside the source, or else in the user's cache folder."""
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # Neither place is writable, so every process compiles for itself.
        return numba.njit(nogil=True, **_OPTIONS)(function)


def in_threads(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """Map in order, on as many threads as `NUMBA_NUM_THREADS` allows (by default, one per core)."""
    threads = min(len(items), numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    if threads <= 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))


_blas_controller = cache(ThreadpoolController)
_blas_lock = threading.Lock()
_blas_limit = ExitStack()
_blas_users = 0


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread, as its sums depend on its thread count. Fits may overlap in time."""
    global _blas_users
    with _blas_lock:
        if _blas_users == 0:
            _blas_limit.enter_context(_blas_controller().limit(limits=1, user_api="blas"))
        _blas_users += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users -= 1
            if _blas_users == 0:
                _blas_limit.close()
