"""Ingest of simulated Freddie Mac files, against a bare polars scan of the same columns."""

import argparse
import tempfile
import time
import zipfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.common import alone, peak_gigabytes, print_markdown, timed
from connectors.freddie.layouts import Layout
from connectors.freddie.performance import reporting
from connectors.mortgages.performance import Rules, fields_read
from replay.freddie import ingest_freddie
from replay.simulator import simulate

QUARTERS = [(year, quarter) for year in (2005, 2006) for quarter in (1, 2, 3, 4)]
#: Three times as many, to see whether memory grows.
MANY = [(year + later, quarter) for later in (0, 2, 4) for year, quarter in QUARTERS]
FEW = 2
FULL_ROWS, FULL_LOANS = 2_900_000_000, 49_000_000
MONTHS_A_LOAN = FULL_ROWS // FULL_LOANS


def simulated_quarter(rows: int) -> tuple[bytes, bytes]:
    """The origination and monthly files of 2005Q1, in the 32-column layouts."""
    rng, count = np.random.default_rng(0), max(1, rows // MONTHS_A_LOAN)
    lengths = 1 + rng.multinomial(rows - count, rng.dirichlet(np.full(count, 5.0)))
    loans = simulate(count, drift="stable", years=1).loans.with_columns(
        loan_id="F05Q1" + pl.int_range(count).cast(pl.String).str.zfill(7),
        rate=pl.Series(rng.integers(40, 56, count) / 8),
        length=lengths,
        # One loan in 25 falls behind for its last 24 months, and ends in a loss.
        bad=rng.random(count) < 0.04,
    )
    origination = {
        1: pl.col.credit_score.fill_null(9999),
        2: pl.lit(200503),
        3: pl.col.first_time_buyer,
        4: pl.lit(203502),
        5: pl.col.metro_area,
        6: pl.col.insurance_percent,
        7: pl.col.units,
        8: pl.col.occupancy,
        9: pl.col.ltv,
        10: pl.col.dti.fill_null(999),
        11: pl.col.amount,
        12: pl.col.ltv,
        13: pl.col.rate,
        14: pl.col.channel,
        15: pl.col.prepayment_penalty,
        16: pl.lit("FRM"),
        17: pl.col.state,
        18: pl.col.property_type,
        19: pl.col.postal_code,
        20: pl.col.loan_id,
        21: pl.col.purpose,
        22: pl.lit(360),
        23: pl.col.borrowers,
        24: pl.lit("Other sellers"),
        25: pl.lit("Other servicers"),
        28: pl.lit(9),
        30: pl.lit(9),
        31: pl.lit("N"),
        32: pl.lit(7),
    }
    history = loans.select("loan_id", "amount", "rate", "length", "bad", age=pl.int_ranges("length")).explode("age")
    age, left = pl.col.age, pl.col.length - pl.col.age - 1
    month = (2005 + (age + 1) // 12) * 100 + (age + 1) % 12 + 1
    owed = (pl.col.amount * 0.9987**age).round(2)
    balance, ended, lost = pl.when(left > 0).then(owed).otherwise(0), left == 0, (left == 0) & pl.col.bad
    slipped = pl.lit(pl.Series(rng.random(rows) < 0.01)).cast(pl.Int64)
    monthly = {
        1: pl.col.loan_id,
        2: month,
        3: balance,
        5: age.cast(pl.String).str.zfill(3),
        6: 360 - age,
        4: pl.when(pl.col.bad & (left < 24)).then(24 - left).otherwise(slipped),
        9: pl.when(lost).then(pl.lit("09")).when(ended).then(pl.lit("01")),
        10: pl.when(ended).then(month),
        11: pl.col.rate,
        12: pl.lit("0.00"),
        26: pl.lit(999),
        32: balance,
        22: pl.when(lost).then((-0.4 * owed).round(2)),
        27: pl.when(ended).then(owed),
    }

    def text(frame: pl.DataFrame, fields: dict[int, pl.Expr]) -> bytes:
        columns = (fields.get(number, pl.lit(None, pl.String)).alias(str(number)) for number in range(1, 33))
        return frame.select(columns).write_csv(separator="|", include_header=False).encode()

    return text(loans, origination), text(history, monthly)


def make_files(folder: Path, rows: int) -> None:
    """Quarters that differ only in their loan ids, and the first of them zipped too."""
    files = simulated_quarter(rows // len(QUARTERS))
    (folder / "text").mkdir()
    for year, quarter in MANY:
        for role, text in zip(("", "time_"), files, strict=True):
            renamed = text.replace(b"F05Q1", f"F{year % 100:02d}Q{quarter}".encode())
            (folder / "text" / f"historical_data_{role}{year}Q{quarter}.txt").write_bytes(renamed)
    with zipfile.ZipFile(folder / "historical_data_2005Q1.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for path in (folder / "text").glob("*2005Q1.txt"):
            archive.write(path, path.name)


def bare_scan(paths: list[Path]) -> None:
    """Parse the columns that ingest reads, each as its natural type, and keep nothing."""
    for path in paths:
        monthly = "_time_" in path.name
        layout = Layout("performance" if monthly else "origination", 32)
        wanted = fields_read(layout, reporting(layout), Rules()) if monthly else layout.fields
        scan = pl.scan_csv(path, separator="|", has_header=False, quote_char=None, infer_schema_length=1_000)
        scan.select(pl.nth([layout.fields[name] - 1 for name in wanted]).null_count()).collect(engine="streaming")


def measure(work: str, paths: list[Path]) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as out:
        began = time.process_time()
        _, seconds = timed(lambda: bare_scan(paths) if work == "scan" else ingest_freddie(paths, out))
        cpu = time.process_time() - began
        size = sum(file.stat().st_size for file in Path(out).rglob("*.parquet"))
    return {"seconds": seconds, "cpu": cpu, "gigabytes": peak_gigabytes(), "store": size / 1e6}


def main(rows: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # A child inherits its parent's peak memory, so the parent must stay small.
        alone(make_files, folder, rows)
        quarters = [sorted((folder / "text").glob(f"*{year}Q{quarter}.txt")) for year, quarter in MANY]
        many, quarters = quarters, quarters[: len(QUARTERS)]
        text_gigabytes = sum(path.stat().st_size for pair in quarters for path in pair) / 1e9
        cases = [
            ("Bare polars scan", "scan", quarters),
            ("Ingest", "ingest", quarters),
            ("Ingest", "ingest", quarters[:FEW]),
            ("Ingest", "ingest", many),
            ("Ingest, zipped", "ingest", [list(folder.glob("*.zip"))]),
        ]
        results = [alone(measure, work, [path for pair in pairs for path in pair]) for _, work, pairs in cases]
    print_markdown(
        ["Work", "Quarters", "Monthly rows", "Seconds", "CPU seconds", "Peak GB"],
        [
            [label, len(pairs), f"{rows // len(QUARTERS) * len(pairs):,}"]
            + [f"{result[figure]:.2f}" for figure in ("seconds", "cpu", "gigabytes")]
            for (label, _, pairs), result in zip(cases, results, strict=True)
        ],
    )
    scan, ingest, *_, zipped = results
    print(f"Ingest takes {ingest['seconds'] / scan['seconds']:.2f} times the bare scan (target: at most 1.5).")
    scale = FULL_ROWS / rows
    print(
        f"At these rates the full {FULL_ROWS:,} monthly rows are {text_gigabytes * scale:.0f} GB of text, take "
        f"{ingest['seconds'] * scale / 60:.0f} minutes ({zipped['seconds'] * len(QUARTERS) * scale / 60:.0f} zipped), "
        f"and make a store of {ingest['store'] * scale / 1000:.1f} GB."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=30_000_000, help="monthly rows, over eight quarters")
    main(parser.parse_args().rows)
