"""What the benchmarks share: the real loans, a stopwatch, the cores and a table printer."""

import logging
import os
import resource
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


def peak_gigabytes() -> float:
    """This process's peak resident memory."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def print_markdown(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in (headers, ["---"] * len(headers), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
