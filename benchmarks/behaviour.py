"""A behavioural run on a simulated tape, against a bare polars pass over the same files.

python -m benchmarks.behaviour FOLDER [--loans N] [--rounds N] [--policies hybrid,stm] [--cluster local]

The tape is written to FOLDER unless it is there. The default number of loans gives 101 million rows.
"""

import argparse
import shutil
from pathlib import Path

import polars as pl

from benchmarks.common import measured
from replay.simulator.tape import write_tape


def bare_pass(tape: Path, out: Path) -> None:
    """Read every column, make one figure of them all, and write it beside the id and the date."""
    rows = pl.scan_parquet(tape / "[0-9]*.parquet")
    columns = [pl.col(name).to_physical().cast(pl.Float64) for name in rows.collect_schema() if name != "loan_id"]
    rows.select("loan_id", "period", score=pl.sum_horizontal(columns)).sink_parquet(out, compression="lz4")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--loans", type=int, default=1_850_000)
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--policies", default="hybrid")
    parser.add_argument("--cluster")
    parser.add_argument("--bare", action="store_true", help="make the bare pass alone")
    given = parser.parse_args()
    tape, run = given.folder / f"tape-{given.loans}", given.folder / "run"
    if given.bare:
        bare_pass(tape, given.folder / "bare.parquet")
        return
    if not tape.exists():
        write_tape(tape, given.loans)
    print(f"{pl.scan_parquet(tape / '[0-9]*.parquet').select(pl.len()).collect().item():,} rows")
    flags = ("--behavioural", "--no-report", "--out", run, *(("--cluster", given.cluster) if given.cluster else ()))
    commands = {"bare polars": ("benchmarks.behaviour", given.folder, "--loans", str(given.loans), "--bare")}
    for policy in given.policies.split(","):
        commands[policy] = ("engine", "run", tape, "--policy", policy, *flags)
    for _ in range(given.rounds):
        for name, command in commands.items():
            shutil.rmtree(run, ignore_errors=True)
            print("{}: {:.1f} s, {:.1f} s of processor time, {:.2f} GB".format(name, *measured(*command)), flush=True)


if __name__ == "__main__":
    main()
