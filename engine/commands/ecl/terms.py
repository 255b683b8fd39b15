"""Each loan's amount, term, rate and schedule, and why some loans' cannot be used."""

from __future__ import annotations

import re
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import polars as pl

from connectors.errors import InputError, suggestion
from connectors.tables import match_columns
from engine.commands.ecl.book import Book
from engine.commands.ecl.columns import Columns, stated_number
from engine.commands.ecl.series import region_key
from engine.commands.ecl.settings import EclSettings
from engine.core.protocols import Floats
from engine.html.tables import listed
from engine.models.lifetime.schedules import ANNUITY, INTEREST_ONLY, LINEAR, SCHEDULES

LONGEST_TERM = 720
_HIGHEST_RATE, _LOWEST_RATE, _HIGHEST_LGD = 10.0, -0.1, 2.0
# A rate between these may be a share or a percent: 0.5 is 50% on a payday loan, and 0.5% on a Japanese mortgage.
_SURELY_A_SHARE, _SURELY_A_PERCENT = 0.4, 1.0
_SPELLINGS = {re.sub(r"\W", "", name): number for number, name in enumerate(SCHEDULES)} | {
    **dict.fromkeys(("amortising", "amortizing", "repayment", "levelpayment"), ANNUITY),
    **dict.fromkeys(("equalprincipal", "straightline"), LINEAR),
    "io": INTEREST_ONLY,
}


@dataclass(frozen=True)
class Terms:
    """Row for row with a book. A figure that cannot be used is NaN; `lgd` is None unless it was stated.

    `fault` is null, or says why the loan cannot be valued. `amount_fault` does so unless a tape gives its balance.
    """

    amount: Floats
    term: Floats
    rate: Floats
    schedule: np.ndarray
    lgd: Floats | None
    fault: pl.Series
    amount_fault: pl.Series

    def __getitem__(self, rows: Any) -> Terms:
        given = {each.name: getattr(self, each.name) for each in fields(self)}
        return replace(self, **{name: own[rows] for name, own in given.items() if own is not None})


def read_terms(book: Book, columns: Columns, settings: EclSettings) -> tuple[Terms, str]:
    """The terms, and the unit in which the rates were written."""

    def checked(setting: str, noun: str, given: str, low: float, high: float, fix: str) -> tuple[Floats, pl.Series]:
        values, words = columns.numbers(setting, given)
        bad = np.flatnonzero(~((values >= low) & (values <= high)))
        if len(bad) and columns.find(given) is None:
            raise InputError(f"--{setting} cannot be {given}: {fix}.")
        shown = pl.Series(values[bad], nan_to_null=True).cast(pl.String).str.strip_suffix(".0")
        shown = shown if words is None else shown.fill_null("'" + words[bad].str.slice(0, 40) + "'")
        text = (f"its {noun} ('{given}') is " + shown + f": {fix}").fill_null(f"its {noun} ('{given}') is missing")
        values[bad] = np.nan
        return values, _nothing(len(book)).scatter(bad, text) if len(bad) else _nothing(len(book))

    assert settings.term and settings.rate
    term, term_fault = checked("term", "term", settings.term, 0.5, LONGEST_TERM, f"give 1 to {LONGEST_TERM} months")
    unit = _rate_unit(columns, settings)
    scale = 100 if unit == "percent" else 1
    limits = _LOWEST_RATE * scale, _HIGHEST_RATE * scale
    rate, rate_fault = checked("rate", "rate", settings.rate, *limits, f"give a yearly rate, as a {unit}")
    schedule, schedule_fault = _schedules(columns, settings.schedule, len(book))
    lgd, lgd_fault = None, _nothing(len(book))
    if settings.lgd and not _is_role(book, columns, "lgd", settings.lgd):
        lgd, lgd_fault = checked("lgd", "LGD", settings.lgd, 0, _HIGHEST_LGD, "give a share, such as 0.45")

    has_balances = book.standing is not None and not np.isnan(book.standing.balance).all()
    lent = settings.exposure or book.run.settings.get("exposure")
    if lent and not (has_balances and _is_role(book, columns, "balance", lent)):
        amount, amount_fault = checked("exposure", "exposure", lent, 0, 1e18, "it cannot be negative")
    elif has_balances:
        amount, amount_fault = np.full(len(book), np.nan), pl.repeat("its balance is missing", len(book), eager=True)
    else:
        raise InputError("--exposure is needed: the column that holds the amount lent.")
    fault = term_fault.fill_null(rate_fault).fill_null(schedule_fault).fill_null(lgd_fault)
    return Terms(amount, np.floor(term + 0.5), rate / scale, schedule, lgd, fault, amount_fault), unit


def _nothing(rows: int) -> pl.Series:
    return pl.Series(dtype=pl.String).clear(rows)


def _is_role(book: Book, columns: Columns, role: str, name: str) -> bool:
    """Whether this is the column that the run read as the loss or the balance, and so keeps in another form."""
    return columns.find(name) is None and bool(match_columns([book.run.settings.get(role) or role], [name]))


def _rate_unit(columns: Columns, settings: EclSettings) -> str:
    assert settings.rate
    if "%" in settings.rate and stated_number(settings.rate) is not None:
        return "share"
    if settings.rate_unit:
        return settings.rate_unit
    rates = np.abs(columns.numbers("rate", settings.rate)[0])
    if not len(rates := rates[rates > 0]):
        return "share"
    low, middle, high = np.quantile(rates, (0, 0.5, 1))
    if middle < _SURELY_A_SHARE and high < _SURELY_A_PERCENT:
        return "share"
    if middle >= _SURELY_A_PERCENT and low >= _SURELY_A_SHARE:
        return "percent"
    span = f"is {low:g}" if low == high else f"runs from {low:g} to {high:g}"
    raise InputError(
        f"The rate '{settings.rate}' {span}, so {low:g} could mean {low:g}% or {low * 100:g}% a year. "
        "Say which with --rate-unit percent or --rate-unit share. If the column mixes the two, correct it."
    )


def _schedules(columns: Columns, given: str, rows: int) -> tuple[np.ndarray, pl.Series]:
    if (kind := _SPELLINGS.get(re.sub(r"[\W_]", "", given.lower()))) is not None and columns.find(given) is None:
        return np.full(rows, kind, dtype=np.int8), _nothing(rows)
    if (column := columns.find(given)) is None:
        raise InputError(
            f"--schedule cannot be '{given}': give one of {listed(SCHEDULES)}, or a column that holds them."
            f"{suggestion(given, [*SCHEDULES, *columns.names])}"
        )
    text = column.cast(pl.String)
    kinds = text.str.to_lowercase().str.replace_all(r"[\W_]", "")
    kinds = kinds.replace_strict(_SPELLINGS, default=None, return_dtype=pl.Int8)
    fault = f"its schedule ('{given}') is '" + text.str.slice(0, 40) + f"': give one of {listed(SCHEDULES)}"
    fault = fault.fill_null(f"its schedule ('{given}') is missing").set(kinds.is_not_null(), None)
    return kinds.fill_null(ANNUITY).to_numpy(), fault


def read_regions(
    columns: Columns, named: str | None, in_files: str | None, regions: tuple[str, ...]
) -> pl.Series | None:
    """Each loan's region, as the series spell it. Unless it is named, it is the column that holds their regions."""
    if len(regions) == 1:
        return None

    def share_known(column: pl.Series) -> float:
        counts = column.drop_nulls().rename("value").value_counts()
        known = counts.filter(region_key(counts["value"]).is_in(regions[1:]))
        return float(known["count"].sum() / max(len(column), 1))

    column = columns.get("region", named) if named else columns.find(in_files or "")
    if column is None:
        found = [own for name in columns.names if not (own := columns.get("region", name)).dtype.is_numeric()]
        if len(found := [own for own in found if share_known(own) > 0.5]) != 1:
            raise InputError(
                f"--economy has series by '{in_files}', such as {regions[1]}. Name the loans' own column in --region."
            )
        column = found[0]
    if not share_known(column):
        raise InputError(
            f"No loan's '{column.name}' is a region of --economy, which has {listed(regions[1:])}. "
            "Spell them alike, or name another column in --region."
        )
    levels = column.cast(pl.String).unique()
    return column.cast(pl.String).replace_strict(levels, region_key(levels), return_dtype=pl.String).fill_null("")
