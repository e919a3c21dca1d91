"""Handing work to a Dask cluster."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from pipeline.errors import InputError
from pipeline.warehouse.step import Mapper


@contextmanager
def cluster_map(address: str) -> Iterator[Mapper]:
    """A `map` that runs on the scheduler's workers. Dask reruns the tasks of a worker that dies."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A Dask scheduler needs the cluster extra: pip install ".[cluster]".') from None
    try:
        client = Client(address, set_as_default=False, timeout=15)
    except (OSError, ValueError):
        raise InputError(
            f"No Dask scheduler answers at {address}. Start one, or leave out --scheduler and "
            "[engine] scheduler to work on this machine."
        ) from None

    def remote_map(function: Callable[[Any], Any], items: Iterable[Any], /) -> Iterator[Any]:
        # Sent once, as a task and not scattered, so that the scheduler can make it again after a loss.
        shared = client.submit(_unwrap, _Opaque(function), pure=False)
        futures = [client.submit(_call, shared, _Opaque(item), pure=False) for item in items]
        return (future.result() for future in futures)

    with client:
        yield remote_map


class _Opaque:
    """Keeps Dask from taking an argument apart in search of tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _unwrap(wrapped: _Opaque) -> Any:
    return wrapped.value


def _call(function: Callable[[Any], Any], item: _Opaque) -> Any:
    return function(item.value)
