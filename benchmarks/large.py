"""A book of Freddie Mac's size, simulated: whole `engine run` commands, from start-up to the report."""

import argparse
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common import measured, print_markdown

YEARLY = ("--every", "12", "--trigger", "schedule")


def main(loans: int, folder: Path) -> None:
    rows = []
    measured("engine", "simulate", "--loans", loans, "--out", folder / "book")
    for policy, flags in (("stm", YEARLY), ("hybrid", ())):
        run = "run", folder / "book", "--policy", policy, *flags, "--out", folder / "run"
        seconds, _, memory = measured("engine", *run)
        report = (folder / "run" / "report.html").stat().st_size / 1e6
        rows.append((f"`{policy}`", f"{seconds:.0f}", f"{loans / seconds:,.0f}", f"{memory:.2f}", f"{report:.1f}"))
        shutil.rmtree(folder / "run")
    print_markdown(("Policy", "Seconds", "Loans a second", "Peak GB", "Report, MB"), rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loans", type=int, default=16_700_000)
    with TemporaryDirectory() as scratch:
        main(parser.parse_args().loans, Path(scratch))
