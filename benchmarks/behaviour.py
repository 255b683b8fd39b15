"""A behavioural run on a simulated tape, against a bare polars pass over the same files.

python -m benchmarks.behaviour FOLDER [--copies N]

The tape is written to FOLDER unless it is there.
It is 9.5 million simulated rows, with each loan copied under so many ids.
"""

import argparse
import shutil
from pathlib import Path

import polars as pl

from benchmarks.common import measured
from replay.simulator.tape import write_tape


def make_tape(folder: Path, copies: int) -> None:
    first, tape = folder / "tape-1", folder / f"tape-{copies}"
    if not first.exists():
        write_tape(first, 175_000)
    tape.mkdir(exist_ok=True)
    for path in sorted(first.glob("[_0-9]*.*"), reverse=True):
        if (tape / path.name).exists():
            continue
        if path.suffix == ".json":
            shutil.copy(path, tape)
            continue
        rows = pl.read_parquet(path)
        rows = pl.concat(rows.with_columns(pl.col("loan_id") + f"{copy:x}") for copy in range(copies))
        rows.rechunk().write_parquet(tape / "_part", compression="snappy", statistics=False)
        (tape / "_part").replace(tape / path.name)


def bare_pass(tape: Path, out: Path) -> None:
    """Read every column, make one figure of them all, and write it beside the id and the date."""
    rows = pl.scan_parquet(tape / "[0-9]*.parquet")
    columns = [pl.col(name).to_physical().cast(pl.Float64) for name in rows.collect_schema() if name != "loan_id"]
    rows.select("loan_id", "period", score=pl.sum_horizontal(columns)).sink_parquet(out, compression="lz4")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--copies", type=int, default=11)
    parser.add_argument("--bare", action="store_true", help="make the bare pass alone")
    given = parser.parse_args()
    tape, run = given.folder / f"tape-{given.copies}", given.folder / "run"
    if given.bare:
        return bare_pass(tape, given.folder / "bare.parquet")
    make_tape(given.folder, given.copies)
    shutil.rmtree(run, ignore_errors=True)
    print(f"{pl.scan_parquet(tape / '[0-9]*.parquet').select(pl.len()).collect().item():,} rows")
    # Copies of a loan share its postcode, which then looks like a leak.
    flags = "--behavioural", "--no-report", "--accept", "postal_code,metro_area"
    commands = {
        "bare polars": ("benchmarks.behaviour", given.folder, "--copies", str(given.copies), "--bare"),
        "engine": ("engine", "run", tape, *flags, "--out", run),
    }
    for name, command in commands.items():
        print("{}: {:.1f} s, {:.1f} s of processor time, {:.2f} GB".format(name, *measured(*command)), flush=True)
    return None


if __name__ == "__main__":
    main()
