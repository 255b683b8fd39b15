"""Write a behavioural run of a tape's first months: python -m tests.stored.write_tape NAME

The sets already here never change.
"""

import contextlib
import sys
from datetime import date
from pathlib import Path

import polars as pl

import engine
from tests.tapes import small_tape

LEARNING = {"behavioural": True, "horizon": 4, "every": 12, "min_defaults": 10, "detectors": "early", "report": False}

if __name__ == "__main__":
    (folder := Path(__file__).parent.absolute() / sys.argv[1]).mkdir()
    rows, settings = small_tape()
    with contextlib.chdir(folder):
        rows.filter(pl.col("period") < date(2000, 3, 1)).write_parquet("tape.parquet")
        engine.run("tape.parquet", **settings, **LEARNING, as_of="1999-11-30", out="run")
