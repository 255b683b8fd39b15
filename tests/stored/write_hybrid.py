"""Write a hybrid run that stopped midway, with its hazard models and record: python -m tests.stored.write_hybrid NAME

The sets already here never change.
"""

import contextlib
import sys
from pathlib import Path

import engine
from tests.books import small_book
from tests.stored.write_estimators import HYBRID, stop_midway

if __name__ == "__main__":
    (folder := Path(__file__).parent.absolute() / sys.argv[1]).mkdir()
    with contextlib.chdir(folder):
        small_book(loans=4_000, years=5).write_parquet("book.parquet")
        stop_midway("hybrid", **HYBRID)
        engine.run("book.parquet", **HYBRID).scores.write_parquet("hybrid-scores.parquet")
