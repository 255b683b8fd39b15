import polars as pl
import pytest

import engine
from connectors.errors import InputError
from engine.validation import validate
from replay.repeated_ids import refuse_repeated_ids, repeating_id
from tests.books import logistic, plain_book

LOANS = plain_book(logistic(-1), per_month=10, months=30).with_columns(lgd=pl.col("defaulted").dt.month() / 12)
TAPE = LOANS.join(pl.DataFrame({"age": range(1, 7)}), how="cross").with_columns(
    month=pl.col("originated").dt.offset_by(pl.format("{}mo", "age"))
)


@pytest.mark.parametrize("name", ["loan_id", "Account No", "v1"])
@pytest.mark.parametrize(
    "command", ["run", "compare", "validate", "tune", "lgd", "lgd fit", "transfer fit", "drift tape.csv"]
)
def test_every_command_that_learns_stops(cli, tmp_path, monkeypatch, command, name):
    monkeypatch.chdir(tmp_path)
    TAPE.rename({"loan_id": name}).write_csv("tape.csv")
    result = cli(*command.split(), "tape.csv")
    assert result.exit_code == 2
    assert f"ids in '{name.lower().replace(' ', '_')}' repeat" in result.stderr
    assert "1,800 rows for 300 loans" in result.stderr


def test_ignoring_the_id_or_dating_rows_by_their_month_hides_nothing():
    tape = TAPE.rename({"loan_id": "id"})
    for table, settings in (
        (tape, {"ignore": "id,age,month"}),
        (tape.drop("originated", "defaulted").with_columns(defaulted=None), {"originated": "month"}),
    ):
        with pytest.raises(InputError, match="ids in 'id' repeat"):
            engine.run(table, **settings)


def test_a_large_tape_is_found_from_a_sample():
    tape = pl.DataFrame({"n": range(400_000)}).with_columns(id=pl.col("n") % 370_000)
    with pytest.raises(InputError, match="400,000 rows for 370,000 loans"):
        refuse_repeated_ids(tape, ["id"], "it", 0.05)


def test_what_repeats_in_a_table_of_loans_is_no_tape():
    row = pl.int_range(pl.len())
    loans = LOANS.drop("loan_id").with_columns(
        customer_id=row % 100,
        account_no=row % 150,
        base_rate=pl.col("originated").rank("dense"),
        number=row,
        matures=pl.col("originated").dt.offset_by(pl.format("{}y", row % 3 + 1)),
    )
    assert repeating_id(loans, "originated") is None
    refuse_repeated_ids(pl.concat([LOANS, LOANS]), ["loan_id"], "the same file twice", 0.05)


@pytest.mark.parametrize(
    ("command", "lacking"), [(validate, ()), (engine.run, ("defaulted",)), (engine.run, ("defaulted", "originated"))]
)
def test_a_small_tape_with_a_file_for_each_month_is_named(tmp_path, command, lacking):
    tape = TAPE.filter(pl.col("loan_id").is_in(LOANS["loan_id"].head(30).implode())).drop(lacking)
    for (month,), rows in tape.group_by(pl.col("month").dt.month_start()):
        rows.write_parquet(tmp_path / f"{month}.parquet")
    with pytest.raises(InputError, match="It seems to be a tape"):
        command(tmp_path)


def test_a_tape_that_has_no_date_of_default_is_named_as_one():
    with pytest.raises(InputError, match=r"It seems to be a tape.*no column 'defaulted'"):
        engine.run(TAPE.drop("defaulted"))
