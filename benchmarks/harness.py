"""Timing and tables, shared by the benchmarks."""

import os
import platform
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Generic, TypeVar

T = TypeVar("T")
Target = tuple[str, float, float]
"""A figure's name, its measured value, and the most that it should be."""

OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
OFFLINE += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
"""Chromium's flags for staying off the network."""


@dataclass(frozen=True)
class Timing(Generic[T]):
    """One run: its wall-clock time, this process's CPU time on all threads, and what it returned."""

    seconds: float
    cpu_seconds: float
    result: T


def timed(work: Callable[[], T], repeats: int = 1) -> Timing[T]:
    """The run with the median wall-clock time. Compile or warm up beforehand."""
    runs = []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), time.process_time()
        result = work()
        runs.append(Timing(time.perf_counter() - wall, time.process_time() - cpu, result))
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def in_turns(first: Callable[[], object], second: Callable[[], object], repeats: int) -> tuple[float, ...]:
    """The median seconds of each, then the second's over the first's, by the clock and in CPU time."""
    runs = [[(run.seconds, run.cpu_seconds) for run in map(timed, (first, second))] for _ in range(repeats)]
    (one, one_cpu), (other, other_cpu) = ([*map(median, zip(*side, strict=True))] for side in zip(*runs, strict=True))
    return one, other, other / one, other_cpu / one_cpu


def verdict(is_met: bool) -> str:
    return "met" if is_met else "MISSED"


def hardware() -> str:
    """The processor, core count and Python version, to quote beside figures."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.machine()
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print an aligned Markdown table, with floats to three significant digits."""
    cells = [list(header), *([_cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    for row in cells:
        print("| " + " | ".join(map(str.ljust, row, widths)) + " |", flush=True)


def print_targets(targets: Iterable[Target]) -> None:
    print_table(["figure", "measured", "at most", ""], [[*row, verdict(row[1] <= row[2])] for row in targets])


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return f"{value:,}" if type(value) is int else str(value)
