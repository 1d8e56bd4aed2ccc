"""Paired timings, and the tables that they are printed in."""

import os
import platform
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

EXAMPLES = Path(__file__).parent.parent / "examples"


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


@dataclass(frozen=True)
class Pair:
    """The median seconds of two tasks, and their median ratio. `quiet_ratio` is the ratio of their fastest runs."""

    first: float
    second: float
    ratio: float
    quiet_ratio: float


def paired(first: Callable[[], object], second: Callable[[], object], pairs: int) -> Pair:
    """Time two tasks alternately, after warming each up, so that a drift in the machine's speed affects both
    equally.
    """
    times = [(seconds(first), seconds(second)) for _ in range(pairs + 1)][1:]
    firsts, others, ratios = zip(*((a, b, a / b) for a, b in times), strict=True)
    median = statistics.median
    return Pair(median(firsts), median(others), median(ratios), min(firsts) / min(others))


def duration(value: float) -> str:
    unit, size = next((pair for pair in (("s", 1.0), ("ms", 1e-3)) if value >= pair[1]), ("µs", 1e-6))
    return f"{value / size:.3g} {unit}"


def print_heading(*headings: str) -> None:
    print(f"\n| {' | '.join(headings)} |\n{'|---' * len(headings)}|")


def print_row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def print_machine() -> None:
    import llvmlite.binding as llvm

    vectors = "AVX-512" if llvm.get_host_cpu_features().get("avx512f") else "no AVX-512"
    print(f"{llvm.get_host_cpu_name()}, {vectors}, {os.cpu_count()} cores, Python {platform.python_version()}")
