"""What the benchmarks share: the real loans, stopwatches, processes and a table printer."""

import logging
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

DATA = Path(os.environ.get("ENGINE_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))

SBA: dict[str, Any] = {
    "originated": "approved",
    "defaulted": "charged_off",
    "weight": "weight",
    "horizon": 36,
    "start": "2003-01",
    "as_of": "2014-08-31",
}
LENDING_CLUB: dict[str, Any] = {
    "originated": "issued",
    "closed": "repaid",
    "horizon": 12,
    "start": "2010-01",
    "as_of": "2016-12-31",
}
#: A rebuild every twelve months, and none on alarms.
YEARLY: dict[str, Any] = {"every": 12, "trigger": "schedule"}


def real_data(name: str) -> Path:
    if not (DATA / name).exists():
        print(f"Skipped: {name} is absent. Set ENGINE_TEST_DATA to the folder of real loans.")
        sys.exit(0)
    return DATA / name


def timed(work: Callable[[], T]) -> tuple[T, float]:
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def on_every_core(work: Callable[..., T], *arguments: Iterable[Any]) -> list[T]:
    """`map`, in a process for each core, with one thread each."""
    os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"), "1")
    with ProcessPoolExecutor(None, get_context("spawn"), logging.disable, (logging.WARNING,)) as workers:
        return list(workers.map(work, *arguments))


def alone(work: Callable[..., T], *arguments: Any) -> T:
    """In a process of its own, so that the peak of memory is its own."""
    with ProcessPoolExecutor(1, get_context("spawn"), logging.disable, (logging.WARNING,)) as process:
        return process.submit(work, *arguments).result()


def peak_gigabytes(usage: resource.struct_rusage | None = None) -> float:
    """The peak resident memory in `usage`, or else this process's."""
    peak = (usage or resource.getrusage(resource.RUSAGE_SELF)).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e9


def measured(module: str, *arguments: object) -> tuple[float, float, float]:
    """Run `python -m`: its seconds on the clock and on the processor, and its peak gigabytes."""
    command, began = [sys.executable, "-m", module, *map(str, arguments)], time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode:
        sys.exit(f"Failed: {' '.join(command)}")
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime, peak_gigabytes(usage)


def print_markdown(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in (headers, ["---"] * len(headers), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
