"""Telling a tape, which has a row for each loan in each period, from a table of loans."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from connectors.errors import InputError
from connectors.tables import Part
from replay.hints import suggests

_LEAST_LOANS = 5
_ROWS_SEARCHED = 30_000
_NEARLY_ALL = 0.9


def refuse_tape(
    frame: pl.DataFrame, names: Mapping[str, str], source: str, most: float, ignored: Sequence[str] = ()
) -> None:
    """For a table that should have a row for each loan. `names` gives the column of each role."""
    if names.get("loan_id") in frame.columns:
        refuse_repeated_ids(frame.drop(ignored, strict=False), [names["loan_id"]], source, most)
    else:
        originated = names.get("originated")
        refuse_unnamed_tape(frame, originated if originated in frame.columns else None, source, ignored)


def refuse_tape_in_parts(parts: Sequence[Part], names: Mapping[str, str], most: float) -> None:
    """The same, by the two parts in the middle: with a file for each month, no id repeats within a file."""
    pair = parts[max(len(parts) // 2 - 1, 0) :][:2]
    if len(pair) == 2 and (name := names.get("loan_id")) and all(name in part.columns for part in pair):
        earlier, later = (part.read([name]).frame[name] for part in pair)
        later = later.head(1_000)
        if later.is_in(earlier.implode()).sum() <= most * len(later):
            return
    frame = pl.concat([part.read().frame for part in pair], how="diagonal_relaxed")
    refuse_tape(frame, names, " with ".join(part.source for part in pair), most)


def refuse_repeated_ids(frame: pl.DataFrame, key: Sequence[str], source: str, most: float) -> None:
    """Stop if more than the share `most` of the rows repeat a `key`, whose first column is the id, with other contents.

    A few such rows are rejected one by one later, and rows that are alike throughout count as duplicates.
    """
    if not _has_repeats(frame[key[0]]):
        return
    rows = frame.filter(frame[key[0]].is_not_null() & frame[list(key)].is_duplicated()).unique()
    again = rows.height - rows[list(key)].n_unique()
    if again > most * frame.height and again >= _LEAST_LOANS:
        raise _tape(frame[key[0]], source, "")


def refuse_unnamed_tape(frame: pl.DataFrame, originated: str | None, source: str, ignored: Sequence[str] = ()) -> None:
    """For a table whose id is not known: stop if some column is an id that repeats."""
    if name := repeating_id(frame, originated, ignored):
        fix = f" If each row is a loan of its own, give it an id and name that with --id, and --ignore {name}."
        raise _tape(frame[name], source, fix)


def repeating_id(frame: pl.DataFrame, originated: str | None, ignored: Sequence[str] = ()) -> str | None:
    """A column whose rows of one value are one loan's: by its name, or since another column counts their periods."""
    columns = [each for each in frame if each.name != originated and each.dtype != pl.Date and _is_whole(each)]
    for column in (each for each in columns if suggests(each.name, "loan id") and _has_repeats(each)):
        if _LEAST_LOANS <= (loans := column.drop_nulls().n_unique()) < 0.8 * column.count():
            if originated and _one_origination(frame, column.name, originated):
                return column.name
            # An account may hold several loans, and a code may be called an id.
            is_own = not suggests(column.name, "account") and column.name not in ignored
            if is_own and loans > column.count() / 400:
                return column.name
    if not originated:
        return None
    # Whole vintages, so that every loan among them has all of its rows.
    last = frame[originated].bottom_k(_ROWS_SEARCHED).max()
    rows = frame.filter(frame[originated] <= last) if last else frame.clear()
    found = [
        name
        for name in (each.name for each in columns)
        if 2 * _LEAST_LOANS <= rows[name].n_unique() <= rows[name].count() / 1.9
        and _one_origination(rows, name, originated)
        and _has_periods(rows, name, originated)
    ]
    return max(found, key=lambda name: (suggests(name, "id"), rows[name].n_unique()), default=None)


def _has_repeats(ids: pl.Series) -> bool:
    """In so many rows drawn at random, about twenty pairs would show if one id in twenty came twice."""
    if len(ids) > _ROWS_SEARCHED:
        ids = ids.gather(np.unique(np.random.default_rng(0).integers(len(ids), size=20 * int(len(ids) ** 0.5))))
    return ids.drop_nulls().n_unique() < ids.count()


def _is_whole(column: pl.Series) -> bool:
    return not column.dtype.is_float() or bool((column.head(1_000).fill_nan(None) % 1 == 0).all())


def _one_origination(frame: pl.DataFrame, name: str, originated: str) -> bool:
    rows = pl.DataFrame({"loan": frame[name], "day": frame[originated]}).drop_nulls()
    several = rows.group_by("loan").agg(pl.n_unique("day"), pl.len()).filter(pl.col("len") > 1)
    return several.height > 0 and (several["day"] == 1).sum() >= _NEARLY_ALL * several.height


def _has_periods(rows: pl.DataFrame, name: str, originated: str) -> bool:
    """Whether some column moves in even steps through the rows of each value, as a month or an age does."""
    # A market rate has one value for each day of origination, whose loans may well be numbered in turn.
    is_finer = rows[name].n_unique() > rows[originated].n_unique()
    others = (each for each in rows if each.name not in (name, originated))
    for column in (each for each in others if each.dtype == pl.Date or (is_finer and each.dtype.is_numeric())):
        pairs = pl.DataFrame({"loan": rows[name], "at": column.to_physical().cast(pl.Float64).fill_nan(None)})
        steps = pairs.drop_nulls().sort("loan", "at").select(pl.col("at").diff().over("loan")).to_series().drop_nulls()
        # A row number moves evenly too, but no two loans share one.
        if len(steps) < rows.height / 3 or column.n_unique() > 0.9 * rows.height:
            continue
        step = float(np.median(steps))
        # Months differ in length, and 200712 is followed by 200801.
        if step > 0 and ((steps - step).abs() <= 0.11 * step).sum() >= 0.85 * len(steps):
            return True
    return False


def _tape(ids: pl.Series, source: str, fix: str) -> InputError:
    counts = ids.drop_nulls().alias("id").value_counts().sort("count", "id", descending=[True, False])
    commonest, rows = counts.row(0)
    return InputError(
        f"The ids in '{ids.name}' repeat: {source} has {len(ids):,} rows for {counts.height:,} loans, and the loan "
        f"{str(commonest).removesuffix('.0')[:60]} has {rows:,} rows. It seems to be a tape, with a row for each loan "
        f"in each period. Name the column that dates each row with --period, or give a table with one row for each "
        f"loan.{fix}"
    )
