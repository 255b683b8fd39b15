"""A book of Freddie Mac's size, simulated: whole `engine run` commands, from start-up to the report."""

import argparse
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.common import print_markdown
from benchmarks.peers import river_loans_a_second
from replay import simulate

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
    peer_book, measured, peers, reports = simulate(200_000).loans, [], [], []
    for size in (loans // 10, loans):
        command("simulate", "--loans", size, "--out", folder / str(size))
        for policy, flags in (("stm", YEARLY), ("ltm", YEARLY), ("hybrid", ())):
            measured.append(
                (size, policy, *command("run", folder / str(size), "--policy", policy, *flags, "--out", folder / "run"))
            )
            reports.append((folder / "run" / "report.html").stat().st_size / 1e6)
            shutil.rmtree(folder / "run")
            # After each command, since the load on the machine changes.
            peers.append(river_loans_a_second(peer_book))
    peer = median(peers)
    print(f"river: {min(peers):,.0f} to {max(peers):,.0f} loans a second. The largest report: {max(reports):.1f} MB.\n")
    rows = [
        (
            f"{size:,}",
            policy,
            f"{seconds:.1f}",
            f"{memory:.2f}",
            f"{size / seconds:,.0f}",
            f"{size / seconds / peer:.1f}",
        )
        for size, policy, seconds, memory in measured
    ]
    print_markdown(("Loans", "Policy", "Seconds", "Peak GB", "Loans a second", f"Times river's {peer:,.0f}"), rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loans", type=int, default=16_700_000)
    with TemporaryDirectory() as scratch:
        main(parser.parse_args().loans, Path(scratch))
