"""Compiling kernels, and running them on threads without changing any result."""

import atexit
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")

# Sums may be reordered into vector lanes, but infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use and cache beside the source, or else in the user's cache folder."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Neither place is writable, so every process compiles for itself.
        return numba.njit(**_OPTIONS)(function)


def subroutine(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile only as part of the kernels that call it. An entry from Python would take longer than the function."""
    return register_jitable(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A subroutine that LLVM copies into each caller, which it does far faster than numba."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


_compilers: list[subprocess.Popen[bytes]] = []


def compile_ahead(slow: Any, trial: Callable[[], None]) -> None:
    """Unless the kernel `slow` is in the cache, have another process put it there by calling `trial`."""
    folder = slow.stats.cache_path
    if folder and not any(Path(folder).glob(f"*.{slow.__name__}-*.nbi")):
        code = f"import gc; gc.disable(); from {trial.__module__} import {trial.__name__}; {trial.__name__}()"
        _compilers.append(compiler := subprocess.Popen([sys.executable, "-P", "-c", code], stderr=subprocess.DEVNULL))
        atexit.register(compiler.kill)


def await_compilers() -> None:
    """If one has failed, its kernel is compiled here as usual."""
    while _compilers:
        _compilers.pop().wait()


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
