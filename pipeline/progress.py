"""Showing that work goes on."""

import logging
from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

T = TypeVar("T")

log = logging.getLogger("rsmr")
"""A line for each piece of work done; the command line shows them."""


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    """Yield `items`, with a bar on a terminal once the loop has taken two seconds."""
    bar: Iterable[T] = tqdm(items, desc=label, total=total, delay=2, mininterval=1, leave=False, disable=None)
    return bar
