"""A book of Freddie Mac's size, simulated: whole `engine run` commands, from start-up to the report."""

import argparse
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common import print_markdown

YEARLY = ("--every", "12", "--trigger", "schedule")


def command(*arguments: object) -> tuple[float, float]:
    """Its seconds, and its peak gigabytes."""
    began = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "engine", *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"engine {arguments[0]} failed")
    return time.perf_counter() - began, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def main(loans: int, folder: Path) -> None:
    rows = []
    command("simulate", "--loans", loans, "--out", folder / "book")
    for policy, flags in (("stm", YEARLY), ("hybrid", ())):
        seconds, memory = command("run", folder / "book", "--policy", policy, *flags, "--out", folder / "run")
        report = (folder / "run" / "report.html").stat().st_size / 1e6
        rows.append((f"`{policy}`", f"{seconds:.0f}", f"{loans / seconds:,.0f}", f"{memory:.2f}", f"{report:.1f}"))
        shutil.rmtree(folder / "run")
    print_markdown(("Policy", "Seconds", "Loans a second", "Peak GB", "Report, MB"), rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loans", type=int, default=16_700_000)
    with TemporaryDirectory() as scratch:
        main(parser.parse_args().loans, Path(scratch))
