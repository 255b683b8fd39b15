import random
from datetime import date

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from connectors.errors import InputError
from connectors.freddie.loans import read_quarter
from connectors.freddie.quarters import find_quarters
from connectors.mortgages import rows
from connectors.mortgages.performance import Rules
from tests.connectors.freddie import made_up
from tests.connectors.freddie.made_up import CURRENT, RELEASE_47, RELEASES, Loan, paying

BOOK = made_up.random_loans(60)


@pytest.fixture
def read(tmp_path):
    def read(origination, performance, **rules):
        made_up.write(tmp_path, {"orig.txt": origination, "perf.txt": performance})
        (quarter,) = find_quarters([tmp_path])
        return read_quarter(quarter, Rules(**rules), lambda count: None).loans

    return read


def edited(text, line, number, value):
    lines = [row.split(b"|") for row in text.splitlines()]
    lines[line - 1][number - 1] = value
    return b"".join(b"|".join(fields) + b"\n" for fields in lines)


def test_a_foreclosure_worked_by_hand(read):
    origination = b"700|200701|N|203612||000|1|P|80|30|100000|80|6|R|N|FRM|PR|SF|00600|F06Q40000001|P|360|03|A|B\n"
    history = [
        b"F06Q40000001|200712|99000|2|||||||6|||||||||||||||||||||",
        b"F06Q40000001|200802|99000|5|||||||6|||||||||||||||||||||",
        b"F06Q40000001|200911|0|RA|||||09|200911|6|||||||||||-49500|||||99000|||||",
    ]
    loan = read(origination, b"\n".join(history)).row(0, named=True)
    assert loan["originated"] == date(2006, 12, 1)
    assert (loan["defaulted"], loan["closed"]) == (date(2008, 2, 29), date(2009, 11, 30))
    assert (loan["resolved"], loan["lgd"], loan["censored"]) == (date(2010, 2, 28), 0.5, None)
    assert (loan["insurance_percent"], loan["postal_code"], loan["borrowers"]) == (0, "00600", "2")


@pytest.mark.parametrize("days", [30, 180])
def test_days_past_due_and_the_lag_of_losses_are_settings(read, days):
    loans = read(*made_up.texts(BOOK), days_past_due=days, loss_lag=0)
    for loan, row in zip(BOOK, loans.iter_rows(named=True), strict=True):
        expected = made_up.expected_outcomes(loan, date(2010, 6, 30), days // 30, loss_lag=0)
        assert (row["defaulted"], row["resolved"]) == (expected["defaulted"], expected["resolved"])


@pytest.mark.parametrize("rules", [{"days_past_due": 100}, {"days_past_due": 0}, {"loss_lag": -1}])
def test_rules_that_the_files_cannot_serve_are_refused(rules):
    with pytest.raises(InputError, match="cannot be"):
        Rules(**rules)


@pytest.mark.parametrize("release", [CURRENT, RELEASE_47], ids=str)
def test_covid_forbearance_counts_unless_ignored(read, release):
    behind = paying(0, 1, 2, 3, 4, 5)
    loans = [
        Loan("F19Q10000001", behind | {6: 0}, 202003, forborne=range(6)),
        Loan("F19Q10000002", behind, 202003, forborne=range(5)),  # still behind when it ends
        Loan("F19Q10000003", behind, 201803, forborne=range(6)),  # before COVID
        Loan("F19Q10000004", behind, 202111, forborne=range(6)),  # runs on into 2022
        Loan("F19Q10000005", behind, 202303, forborne=range(6)),  # after COVID
        Loan("F19Q10000006", behind, 202003, "03", forborne=range(6)),
    ]
    texts = made_up.texts(loans, release)
    assert read(*texts)["defaulted"].to_list() == [loan.month_end(3) for loan in loans]
    ignoring = read(*texts, ignore_covid_forbearance=True)["defaulted"].to_list()
    assert ignoring == [None, date(2020, 8, 31), date(2018, 6, 30), None, date(2023, 6, 30), date(2020, 8, 31)]


def test_the_oldest_layout_knows_covered_losses_and_repurchases(read):
    loans = [Loan(f"F107Q100000{n}", paying(0, 3, 4), ending="09", proceeds=100_000) for n in range(3)]
    origination, performance = made_up.texts(loans, RELEASES[0])
    performance = edited(edited(performance, 3, 15, b"C"), 6, 7, b"Y")
    assert read(origination, performance)["lgd"].to_list() == [0, None, pytest.approx(117_395 / 199_900)]


def test_an_earlier_cut_off_changes_nothing_dated_before_it(read):
    origination, performance = made_up.texts(BOOK)
    full = read(origination, performance)
    for month, day in [(b"200712", date(2007, 12, 31)), (b"200811", date(2008, 11, 30))]:
        early = read(origination, b"".join(row for row in performance.splitlines(True) if row[13:19] <= month))
        known = [pl.when(pl.col(name) <= day).then(name) for name in ("defaulted", "closed", "resolved")]
        assert_frame_equal(*(loans.with_columns(known).drop("censored", "lgd") for loans in (early, full)))


@pytest.mark.parametrize("release", [RELEASES[0], RELEASES[1], CURRENT, RELEASE_47], ids=str)
def test_row_order_and_block_size_change_nothing(read, monkeypatch, release):
    texts = made_up.texts(BOOK, release)
    expected = read(*texts)
    monkeypatch.setattr(rows, "BLOCK_BYTES", 3001)
    monkeypatch.setattr(rows, "BATCH_BYTES", 5000)
    assert_frame_equal(read(*texts), expected)
    shuffled = (b"".join(random.Random(1).sample(text.splitlines(True), text.count(b"\n"))) for text in texts)
    assert_frame_equal(read(*shuffled), expected)


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: b"\xef\xbb\xbf" + text,
        lambda text: text.replace(b"\n", b"\r\n"),
        lambda text: text.rstrip(b"\n"),
        lambda text: b"\n" + text.replace(b"\n", b"\n \n") + b"\x1a",
        lambda text: text.replace(b"|", b" | "),
        lambda text: text.replace(b"LATEST", b"CR\xc9DIT"),
    ],
    ids=["byte-order mark", "CRLF", "no last newline", "blank lines", "spaces", "Latin-1"],
)
def test_a_file_saved_again_reads_the_same(read, resave):
    texts = made_up.texts(BOOK)
    assert_frame_equal(read(*map(resave, texts)), read(*texts))


@pytest.mark.parametrize(
    ("file", "line", "number", "value", "message"),
    [
        (0, 41, 2, b"200713", r"orig.txt, line 41: field 2 \(first payment\) is '200713', not a month"),
        (0, 41, 20, b"", "orig.txt, line 41: field 20 .* not a loan id"),
        (0, 41, 20, b"F07Q10000003", "orig.txt, line 41: the loan F07Q10000003 stands here for the second time"),
        (0, 41, 24, b"A|B", "orig.txt, line 41: it has 33 fields, and the first line has 32"),
        (1, 900, 2, b"2007-1", "perf.txt, line 900: field 2 .* not a month"),
        (1, 900, 4, b"late", "perf.txt, line 900: field 4 .* not a delinquency status"),
        (1, 900, 20, b"\n", "perf.txt, line 900: it has 20 fields"),
        (1, 900, 20, b"9" * 20_000, "perf.txt has a line over the limit"),
    ],
    ids=range(8),
)
def test_a_damaged_line_is_named(read, monkeypatch, file, line, number, value, message):
    monkeypatch.setattr(rows, "BLOCK_BYTES", 3001)
    texts = list(made_up.texts(BOOK))
    texts[file] = edited(texts[file], line, number, value)
    with pytest.raises(InputError, match=message):
        read(*texts)


def test_a_text_file_cut_short_is_named(read):
    origination, performance = made_up.texts(BOOK)
    with pytest.raises(InputError, match=rf"perf.txt, line {len(performance.splitlines()):,}: .* cut short"):
        read(origination, performance[:-9])


def test_two_layouts_joined_in_one_file_are_refused(read):
    old, new = (made_up.texts(made_up.random_loans(210), release) for release in (RELEASES[4], RELEASE_47))
    with pytest.raises(InputError, match="line 211: field 26"):
        read(old[0] + edited(new[0], 1, 26, b"F04Q10000001"), old[1])


def test_what_is_odd_but_usable_is_kept_with_a_warning(read, caplog):
    loans = [Loan(f"F07Q1000000{n}", paying(0, 0), ending=ending) for n, ending in enumerate([None, "97", None, None])]
    origination = edited(made_up.texts(loans[:3])[0], 2, 1, b"good")
    origination = edited(origination, 3, 24, b"CR\xc9DIT")
    stored = read(origination, made_up.texts([*loans[:2], loans[3]])[1])
    assert stored["credit_score"].to_list() == [712, None, 712]
    assert stored["censored"].to_list() == [None, date(2007, 4, 30), date(2007, 2, 1)]
    for words in ("line 2: field 1 (credit_score)", "code 97", "F07Q10000002, have no row", "F07Q10000003, are not"):
        assert words in caplog.text
    assert "orig.txt is not UTF-8 text" in caplog.text


@pytest.mark.parametrize("seller", [b"Other Sellers", b"OTHER SELLERS", b"other sellers"])
def test_small_sellers_are_one_in_any_letter_case(read, seller):
    origination, performance = made_up.texts(BOOK, RELEASES[0])
    assert b"Other sellers" in origination
    loans = read(origination.replace(b"Other sellers", seller), performance)
    assert loans["seller"].to_list() == read(origination, performance)["seller"].to_list()


def test_files_that_share_no_loan_are_refused(read):
    origination, performance = made_up.texts(BOOK)
    with pytest.raises(InputError, match="no loan in common"):
        read(origination, performance.replace(b"Q10", b"Q19"))


def test_damage_at_random_gives_loans_or_a_clear_refusal(read):
    rng, outcomes = random.Random(0), set()
    for _ in range(40):
        texts = [bytearray(text) for text in made_up.texts(BOOK[:4], rng.choice(RELEASES))]
        text = rng.choice(texts)
        for _ in range(3):
            text[rng.randrange(len(text))] = rng.choice(b"09-.eR \r\xff\"'#")
        try:
            outcomes.add(read(*texts).height)
        except InputError as error:
            assert ".txt" in str(error)
            outcomes.add("refused")
    assert outcomes == {4, "refused"}
