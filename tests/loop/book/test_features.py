import pickle
import subprocess
import sys
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import engine
from engine.commands.sources import open_source
from engine.core.settings.run import RunSettings
from engine.loop.book.encoding import encode
from engine.loop.book.features import FeatureStore, narrow_arrays
from engine.loop.book.sampling_hash import sampling_hashes
from engine.stats.bins import Intervals, level_codes
from tests.books import small_book


def stored(*frames):
    store = FeatureStore()
    for frame in frames:
        store.append(narrow_arrays(frame), frame.height)
    return store


def test_features_come_back_as_they_went_in_whatever_their_batches_held():
    many = [f"level {number}" for number in range(70_000)]
    frames = [
        pl.DataFrame({"x": pl.Series([1, None], dtype=pl.Int16)}),
        pl.DataFrame({"zone": pl.Series([None, "north"], dtype=pl.Categorical)}),
        pl.DataFrame({"x": np.arange(70_000) + 0.1, "zone": pl.Series(many, dtype=pl.Categorical)}),
        pl.DataFrame({"x": pl.Series([2**24 + 1], dtype=pl.Int32)}),
    ]
    whole = pl.concat(frames, how="diagonal_relaxed")
    rows = np.random.default_rng(0).permutation(whole.height)
    assert_frame_equal(stored(*frames).take(rows), whole[rows], check_exact=True)


def test_levels_outlive_the_frames_that_brought_them():
    # In a process of its own, where nothing else keeps polars' numbering of levels alive.
    program = """
import gc, numpy as np, polars as pl
from engine.loop.book.features import FeatureStore, narrow_arrays
store = FeatureStore()
store.append(narrow_arrays(pl.DataFrame({"zone": pl.Series(["b", "a"], dtype=pl.Categorical)})), 2)
gc.collect()
other = pl.Series(["x", "y", "z"], dtype=pl.Categorical)
print(*store.take(np.arange(2))["zone"])
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == ["b", "a"]


def test_codes_of_a_slice_with_nulls():
    column = pl.Series(["a", None, "b", "a", None] * 5, dtype=pl.Categorical)
    for first in range(12):
        part = pl.concat([column[first:], column[3:9]], rechunk=False)
        assert level_codes(part).tolist() == (part.to_physical() + 1).fill_null(0).to_list()
        assert level_codes(column[first:]).tolist() == (column[first:].to_physical() + 1).fill_null(0).to_list()


@given(st.lists(st.floats(width=32, allow_nan=False, allow_infinity=False), min_size=1), st.floats(-1e-7, 1e-7))
def test_single_precision_values_fall_in_the_same_bins(values, nudge):
    cuts = tuple(sorted({value * (1 + nudge) for value in values} | {-1e300, 1e300}))
    codes = Intervals(cuts).assign_array(np.array(values, dtype=np.float32))
    assert codes.tolist() == [sum(value >= cut for cut in cuts) for value in values]


def test_months_encoded_together_are_as_if_encoded_alone():
    (span, *_) = open_source(small_book(), RunSettings()).spans()
    encoded = replace(span, events=encode(span.events, 0))
    assert len(span.months) > 12
    for (_, together), (_, events) in zip(encoded.batches(), span.batches(), strict=True):
        for part in ("loan_arrays", "feature_arrays", "outcome_arrays"):
            np.testing.assert_equal(getattr(together, part), getattr(encode(events, 0), part))


def test_ids_of_one_length_draw_the_lots_that_they_would_among_others():
    for length in (0, 1, 7, 8, 9, 16, 30):
        ids = pl.Series([letter * length for letter in "abc"])
        assert (
            sampling_hashes(ids, 0).tolist() == sampling_hashes(pl.concat([ids, pl.Series(["x" * 40])]), 0)[:3].tolist()
        )
        assert sampling_hashes(ids[1:], 0).tolist() == sampling_hashes(ids, 0)[1:].tolist()


def test_files_that_differ_in_their_columns_and_types_replay_as_one_table(tmp_path):
    loans = small_book().with_columns(
        extra=pl.when(pl.col("originated") >= date(2001, 3, 1)).then(pl.col("originated").dt.day())
    )
    early = pl.col("originated") < date(2001, 3, 1)
    loans.filter(early).drop("extra").write_parquet(tmp_path / "early.parquet")
    loans.filter(~early).cast({"extra": pl.Float64}).write_parquet(tmp_path / "late.parquet")
    apart, whole = (engine.run(source, policy="stm", every=6).scores for source in (tmp_path, loans))
    assert whole["pd"].count() > 0
    assert_frame_equal(apart, whole, check_exact=True)


def test_stored_rows_are_sent_to_another_process_as_their_levels_and_not_their_codes():
    frame = pl.DataFrame({"x": [1.5, None, 3.0], "zone": pl.Series(["b", None, "a"], dtype=pl.Categorical)})
    rows = stored(frame)[np.array([2, 0, 1])][1:]
    program = """
import pickle, sys, polars as pl
other = pl.Series(["x", "y", "z"], dtype=pl.Categorical)
print(pickle.load(sys.stdin.buffer).rows())
"""
    printed = subprocess.check_output([sys.executable, "-c", program], input=pickle.dumps(rows))
    assert printed.decode().strip() == "[(1.5, 'b'), (None, None)]"
