"""Score bands by vintage year: the book's make-up, and the back-tests."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
import polars as pl
from markupsafe import Markup

from engine.commands.report.digest import Digest
from engine.commands.report.periods import Cohort
from engine.html.blocks import Section, Status, flagged, fold, note, table
from engine.html.tables import Table, number, p_value, rate
from engine.stats.backtests import RateTest, hosmer_lemeshow, rate_test
from engine.stats.metrics import psi

_MOST_BANDS, _FEWEST_FOR_PSI = 9, 200
_TAIL = 0.02
_UNITS = ((1e9, ", in billions"), (1e6, ", in millions"), (1e3, ", in thousands"))


class Bands:
    """Bands of equal width in points, the same for every year, from the riskiest up."""

    def __init__(self, book: Digest, years: dict[int, Cohort]) -> None:
        points, weight = (book.cells[name].to_numpy() for name in ("points", "weight"))
        low, high = np.quantile(points, [_TAIL, 1 - _TAIL], weights=weight, method="inverted_cdf").tolist()
        widths = (step * 10**power for power in range(8) for step in (1, 2, 3, 5))
        width = next(width for width in widths if high // width - low // width < _MOST_BANDS)
        self.edges = list(range((low // width + 1) * width, high + 1, width))
        inner = [f"{start}\N{EN DASH}{end - 1}" for start, end in pairwise(self.edges)]
        self.labels = [f"<{self.edges[0]}", *inner, f"{self.edges[-1]}+"] if self.edges else ["All"]
        self.years = years
        self.cohorts = {year: self._split(cohort.cells) for year, cohort in years.items()}
        self.tests = {
            year: [rate_test(band.tally) if band.tally else None for band in bands]
            for year, bands in self.cohorts.items()
            if years[year].tally
        }

    def _split(self, cells: pl.DataFrame) -> list[Cohort]:
        band = np.searchsorted(self.edges, cells["points"].to_numpy(), side="right")
        return [Cohort(cells[np.flatnonzero(band == place)]) for place in range(len(self.labels))]

    def year_label(self, year: int) -> str:
        """A star marks a year of which only some loans have a known outcome."""
        cohort = self.years[year]
        return f"{year}{'' if cohort.test and cohort.test.overall.loans == cohort.total('loans') else '*'}"

    def matrix(self, title: str, cell: Callable[[RateTest], str]) -> Markup:
        rows = [
            [self.year_label(year), *(cell(test) if test else "-" for test in [*tests, whole.overall])]
            for year, tests in self.tests.items()
            if (whole := self.years[year].test)
        ]
        starred = any(row[0].endswith("*") for row in rows)
        footnote = note("* Only the loans whose outcome is known.") if starred else Markup()
        return table(Table(title, ["Vintage", *self.labels, "All"], rows)) + footnote


def bands_section(book: Digest, bands: Bands) -> Section:
    largest = max(cohort.total("amount") for cohort in bands.years.values())
    unit, in_units = next((pair for pair in _UNITS if largest >= 20 * pair[0]), (1, ""))
    counts, amounts, before = [], [], {}
    for year, cohorts in bands.cohorts.items():
        weights = before[year] = np.array([band.total("weight") for band in cohorts])
        enough = year - 1 in before and min(bands.years[y].total("loans") for y in (year - 1, year)) >= _FEWEST_FOR_PSI
        stability = psi(before[year - 1], weights) if enough else np.nan
        status: Status | None = "poor" if stability >= 0.25 else "watch" if stability >= 0.1 else None
        counts.append(
            [
                str(year),
                *(f"{w:,.0f}" for w in [*weights, weights.sum()]),
                flagged(number(stability, ".2f"), status),
                _hhi(weights),
            ]
        )
        lent = np.array([band.total("amount") for band in cohorts])
        amounts.append(
            [str(year), *(f"{total / unit:,.{int(unit > 1)}f}" for total in [*lent, lent.sum()]), _hhi(lent)]
        )
    headers = ["Vintage", *bands.labels, "All"]
    text = (
        "A higher score is a safer loan. PSI compares a year's spread over the bands with the year before's, so it "
        "moves when the model does, as well as when the borrowers do. HHI is the sum of the bands' squared shares: 1 "
        "if all loans are in one."
    )
    blocks = [
        note(text),
        table(Table("Loans, weighted" if book.weighted else "Loans", [*headers, "PSI", "HHI"], counts)),
    ]
    if book.amount_column:
        blocks.append(table(Table(f"Amounts{in_units} (column: {book.amount_column})", [*headers, "HHI"], amounts)))
    else:
        blocks.append(note("No column of amounts was found. Name one with --exposure."))
    if bands.tests:
        blocks.append(bands.matrix("Default rates", lambda test: rate(test.observed)))
    return Section("Score bands", blocks)


def _hhi(totals: np.ndarray) -> str:
    return number(totals @ totals / totals.sum() ** 2 if totals.sum() else None, ".2f")


def _jeffreys(test: RateTest) -> str:
    low = test.jeffreys_p
    return flagged(p_value(low), "poor" if low < 0.01 else "watch" if low < 0.05 else "unknown" if low > 0.99 else None)


def backtests_section(book: Digest, bands: Bands) -> Section:
    if not bands.tests:
        return Section("Back-tests", [note("No scored vintage is mature yet, so there is nothing to test.")])
    rows, details = [], []
    for year, tests in bands.tests.items():
        if not (whole := bands.years[year].test):
            continue
        interval = f"{whole.gini_low:.2f} to {whole.gini_high:.2f}" if np.isfinite(whole.gini_low) else "-"
        fit = hosmer_lemeshow([test for test in tests if test])[1]
        ranking = [number(whole.gini), interval, number(whole.ks), number(whole.brier, ".4f")]
        rows.append([bands.year_label(year), *_rate_cells(whole.overall), p_value(fit), *ranking])
        details.append([f"Loans of {bands.year_label(year)}"])
        details += [
            [label, *_rate_cells(test), f"{rate(test.low)} to {rate(test.high)}", f"{test.effective_loans:,.0f}"]
            for label, test in zip(bands.labels, tests, strict=True)
            if test
        ]
    common = ["Loans", "Defaults", "Predicted", "Actual", "Binomial p", "Jeffreys p"]
    text = (
        "A small binomial or Jeffreys p-value says that the PD was too low: amber under 0.05, red under 0.01. Grey, "
        "over 0.99, says that it was too high. H-L is the Hosmer-Lemeshow test over the score bands. The tests assume "
        "that loans default independently, so on a large book they flag small gaps."
    )
    if book.weighted:
        text += " Loans and defaults count rows; the rest is weighted, and tested on the effective number of loans."
    blocks = [
        note(text),
        table(Table("By vintage", ["Vintage", *common, "H-L p", "Gini", "95% interval", "KS", "Brier"], rows)),
        bands.matrix("Jeffreys p-value by score band", _jeffreys),
        fold(
            "Every band of every vintage",
            table(Table("", ["Score", *common, "Actual, 95% interval", "Effective loans"], details)),
        ),
    ]
    return Section("Back-tests", blocks)


def _rate_cells(test: RateTest) -> list[str]:
    counts = [f"{test.loans:,}", f"{test.defaults:,}"]
    return [*counts, rate(test.predicted), rate(test.observed), p_value(test.binomial_p), _jeffreys(test)]
