"""Each untidy case, worked by hand."""

import io
from datetime import date

import polars as pl
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from engine.commands.sources import open_source
from engine.core.settings.run import RunSettings
from engine.loop.tape.book import Rules, TapeBook

STATUSES = {"status": "status", "default_status": "CO", "closed_status": "paid,CO", "censored_status": "sold"}


class Followed:
    def __init__(self, source, **settings):
        if isinstance(source, str):
            source = pl.read_csv(io.StringIO("\n".join(source.split())), infer_schema=False)
        settings = RunSettings.load(period="month", max_rejected=1, **settings)
        self.book = TapeBook(Rules.of(settings))
        self.periods = [self.book.close(*each) for each in open_source(source, settings).periods.months()]
        self.counts = vars(self.book.counts)
        self.outcomes = [
            (loan, kind, str(day), *([] if value is None else [value]))
            for each in self.periods
            for loan, kind, day, value in each.events.outcomes["loan_id", "type", "date", "value"].rows()
        ]
        self.rejected = [row for each in self.periods for row in each.events.rejected]
        self.loans = pl.concat((each.events.loans for each in self.periods), how="diagonal")
        self.history = pl.concat(frame for each in self.periods for frame in (each.snapshots, each.absent))
        fates = ("used", "repeated", "superseded", "restated", "after_exit", "rejected")
        assert self.counts["rows"] == sum(self.counts[name] for name in fates)
        assert self.counts["rejected"] == len(self.rejected)

    def of(self, loan, column):
        return self.history.filter(loan_id=loan)[column].to_list()


def histories(**loans):
    """A loan's arrears in months, a character a month from January 2020, with _ for no row."""
    rows = [
        (loan, f"{2020 + at // 12}-{at % 12 + 1:02d}", "XX" if mark == "X" else mark)
        for loan, marks in loans.items()
        for at, mark in enumerate(marks)
        if mark != "_"
    ]
    return pl.DataFrame(rows, ["loan_id", "month", "behind"], orient="row")


def follow(settings=(), **loans):
    return Followed(histories(**loans), arrears="behind", arrears_unit="months", **dict(settings))


def test_only_the_first_default_is_an_event_and_a_cure_takes_being_up_to_date():
    tape = follow(A="0123410123")
    assert tape.outcomes == [("A", "defaulted", "2020-04-30")]
    assert tape.of("A", "state") == ["open"] * 3 + ["default"] * 3 + ["open"] * 3 + ["default"]
    assert tape.of("A", "defaults") == [at in (3, 9) for at in range(10)]
    assert (tape.counts["defaults"], tape.counts["cures"], tape.counts["second_defaults"]) == (1, 1, 1)


def test_unknown_arrears_neither_cure_nor_default():
    tape = follow(A="2X3X0", B="X0000")
    assert tape.of("A", "arrears") == [60, 60, 90, 90, 0]
    assert tape.of("A", "state") == ["open", "open", "default", "default", "open"]
    assert tape.of("B", "arrears")[:2] == [None, 0]
    assert tape.counts["unknown_status"] == 3


def test_a_loan_is_censored_only_once_it_has_failed_to_appear():
    tape = follow(stays="0000000", gap="00__000", gone="00", lately="00000", bad="03", back="0___03")
    assert tape.outcomes == [
        ("bad", "defaulted", "2020-02-29"),
        ("back", "censored", "2020-04-30", 89),
        ("gone", "censored", "2020-05-31", 91),  # Out of sight from 1 March.
        ("back", "defaulted", "2020-06-30"),
    ]
    assert tape.of("gone", "state") == ["open", "open", "vanished"]
    assert (tape.counts["vanished"], tape.counts["returned"], tape.counts["missing_rows"]) == (2, 1, 5)
    assert ("gone", "censored", "2020-03-31", 30) in follow({"missed_periods": 1}, A="000", gone="00").outcomes


def test_months_missing_from_the_whole_tape_count_against_no_loan():
    tape = follow(A="00____00", B="00____00")
    assert (tape.outcomes, tape.counts["missing_months"], tape.counts["missing_rows"]) == ([], 4, 0)
    assert follow(A="0__0__0").counts["missing_months"] == 0


def test_a_stray_late_row_does_not_keep_the_other_loans_in_sight():
    assert follow(A="00", B="0" + "_" * 30 + "0").outcomes == [("A", "censored", "2022-08-31", 913)]


def test_repeats_count_once_and_contradictions_are_rejected_by_name():
    tape = Followed(
        """loan_id,month,dpd,ltv
        A,2020-01,0,80  A,2020-01,0,80  B,2020-01,0,70
        A,2020-02,0,80  A,2020-02,90,80 B,2020-02,0,70  B,2020-02,0,71
        A,2020-03,0,80  B,2020-03-02,90,70  B,2020-03-31,0,70""",
        arrears="dpd",
    )
    assert tape.outcomes == [("B", "defaulted", "2020-03-02")]
    assert [row.position for row in tape.rejected] == [4, 5, 6, 7]
    assert "The loan A has rows for 2020-02-29 that differ in 'arrears'" in tape.rejected[0].reason
    assert "'ltv'" in tape.rejected[2].reason and tape.rejected[3].record["features"] == {"ltv": "71"}
    assert [tape.counts[name] for name in ("repeated", "contradictory", "superseded")] == [1, 4, 1]


def test_a_masked_balance_is_no_repayment():
    tape = Followed(
        """loan_id,month,dpd,owed,status
        A,2020-01,0,0,  A,2020-02,0,100,  A,2020-03,30,0,  A,2020-04,0,0,  A,2020-05,0,,  A,2020-06,XX,0,PAID""",
        arrears="dpd",
        balance="owed",
        **STATUSES,
    )
    assert tape.of("A", "balance") == [None, 100, 100, 0, 0, 0]
    assert tape.outcomes == [("A", "closed", "2020-06-30")]
    assert [tape.counts[name] for name in ("masked_balances", "zero_balances", "unknown_status")] == [2, 1, 0]


def test_rows_after_an_exit():
    tape = Followed(
        """loan_id,month,owed,status
        A,2020-01,5,paid  A,2020-02,0,paid  A,2020-03,0,ok  A,2020-04,9,ok
        B,2020-01,5,sold  B,2020-02,5,sold  B,2020-03,5,ok  B,2020-04,0,co""",
        balance="owed",
        **STATUSES,
    )
    assert [each[:2] for each in tape.outcomes] == [
        ("A", "closed"),
        ("B", "censored"),
        ("B", "defaulted"),
        ("B", "closed"),
    ]
    assert [row.position for row in tape.rejected] == [4] and "A was closed by 2020-01-31" in tape.rejected[0].reason
    assert (tape.counts["after_exit"], tape.counts["returned"]) == (3, 1)


def test_a_loan_is_dated_by_its_origination_unless_it_was_old_when_first_seen():
    tape = Followed(
        """loan_id,month,originated,dpd
        old,2020-01,2018-05-05,0  old,2020-02,2018-05-06,0  new,2020-02,2020-02-10,0  next,2020-02,2020-01-20,0
        late,2020-03,2020-01-20,0  undated,2020-03,,0  unmade,2020-03,2020-04-01,0""",
        arrears="dpd",
    )
    assert dict(tape.loans.select("loan_id", pl.col("date").cast(str)).rows()) == {
        "old": "2020-01-31",
        "next": "2020-01-20",
        "new": "2020-02-10",
        "late": "2020-03-31",
        "undated": "2020-03-31",
    }
    assert tape.loans.filter(loan_id="old")["originated"].item() == date(2018, 5, 5)
    assert [tape.counts[name] for name in ("entered_late", "no_origination", "changed_origination")] == [2, 1, 1]
    assert "unmade has a row before 2020-04-01" in tape.rejected[0].reason


def test_a_date_filled_in_from_the_future_waits_for_its_day():
    tape = Followed(
        """loan_id,month,defaulted,closed
        A,2020-01,2020-03-15,0  A,2020-02,2020-03-15,0  A,2020-03,2020-03-15,0
        B,2020-01,2020-02-10,0  C,2020-01,,0  C,2020-02,,0  C,2020-03,2020-01-05,1"""
    )
    assert tape.outcomes == [
        ("B", "defaulted", "2020-02-10"),
        ("A", "defaulted", "2020-03-15"),
        ("C", "defaulted", "2020-03-31"),  # February's row did not show it.
        ("C", "closed", "2020-03-31"),
    ]
    assert tape.of("A", "state") == ["open", "open", "default"] and tape.of("B", "defaults") == [False, True]


def test_a_loss_is_told_once_and_not_before_it_is_known():
    rows = """loan_id,month,defaulted,closed,lgd,resolved
        A,2020-01,N,N,0.4,2020-09-01  A,2020-02,Y,N,0.4,2020-09-01  A,2020-03,Y,N,0.4,2020-09-01
        B,2020-01,Y,N,0,  B,2020-02,Y,N,0,  B,2020-03,Y,Y,0.7,2020-03-20"""

    def losses(**settings):
        outcomes = Followed(rows, **settings).outcomes
        return sorted((each[0], *each[2:]) for each in outcomes if each[1] == "resolved")

    assert losses() == [("A", "2020-09-01", 0.4), ("B", "2020-03-20", 0.7)]
    assert losses(ignore="resolved", workout=1) == [("A", "2020-03-31", 0.4), ("B", "2020-03-31", 0.7)]


@pytest.mark.parametrize("zero", ["1900-01-01", "1960-01-01", "1970-01-01"])
def test_a_date_of_zero_is_no_default_and_no_exit(zero):
    tape = Followed(f"loan_id,month,defaulted,closed A,2020-01,{zero},{zero} B,2020-01,2020-01-20,{zero}")
    assert tape.outcomes == [("B", "defaulted", "2020-01-31")]


def test_arrears_short_of_default_make_a_loan_indeterminate_once():
    assert follow({"indeterminate": 60}, A="01220").outcomes == [("A", "status", "2020-03-31", 60)]


def test_a_restated_month_changes_nothing_in_the_past(tmp_path):
    files = {
        "z": "A,2020-01,0, B,2020-01,0, C,2020-01,0,",
        "y": "A,2020-02,0, B,2020-02,0, C,2020-02,0,",
        "x": "A,2020-02,90, B,2020-02,0,paid C,2020-02,0, A,2020-03,0, C,2020-03,0,",
    }
    for name, rows in files.items():
        (tmp_path / f"{name}.csv").write_text("\n".join(["loan_id,month,dpd,status", *rows.split()]))
    tape = Followed(tmp_path, arrears="dpd", **STATUSES)
    assert tape.outcomes == [("B", "closed", "2020-03-31")]
    assert tape.of("A", "arrears") == [0, 0, 0] and tape.of("B", "state") == ["open", "open", "closed"]
    assert tape.counts["restated"] == 2


@hypothesis_settings(max_examples=8)
@given(st.lists(st.text("00001234X__", min_size=1, max_size=8), min_size=1, max_size=5), st.integers(1, 7))
def test_neither_the_future_nor_the_order_of_rows_changes_a_period(marks, months):
    rows = histories(anchor="0" * 8, **{f"L{at}": own for at, own in enumerate(marks)})
    settings = {"arrears": "behind", "arrears_unit": "months"}
    whole = Followed(rows, **settings)
    cut = Followed(rows.filter(pl.col("month") <= f"2020-{months:02d}").reverse(), **settings)
    assert cut.outcomes == whole.outcomes[: len(cut.outcomes)]
    earlier = whole.history.filter(pl.col("date").dt.month() <= months)
    assert cut.history.sort("date", "loan").equals(earlier.sort("date", "loan"))


@pytest.mark.parametrize(
    ("written", "days"),
    [("03", 3), ("30-59", 30), ("90+", 90), ("60 days", 60), ("Current", 0), ("-2", 0), ("RA", None), ("45,5", 45.5)],
)
def test_arrears_as_lenders_write_them(written, days):
    rows = pl.DataFrame({"loan_id": ["A"], "month": "2020-01", "dpd": written})
    assert Followed(rows, arrears="dpd").of("A", "arrears") == [days]


@pytest.mark.parametrize(
    "written", ["2020-03", "Mar-2020", 202003, "032020", "2020Q1", "Q1 2020", "2020m3", "31/3/2020"]
)
def test_a_period_without_a_day_is_known_on_its_last(written):
    rows = pl.DataFrame({"loan_id": ["A"], "month": written, "dpd": 0})
    assert Followed(rows, arrears="dpd").of("A", "date") == [date(2020, 3, 31)]
