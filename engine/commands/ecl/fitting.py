"""Fitting the curves on all that was known on a day."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from connectors.errors import InputError
from connectors.tables import match_columns
from engine.commands.ecl.book import Book
from engine.commands.ecl.settings import EclSettings
from engine.commands.ecl.terms import LONGEST_TERM
from engine.core.dates import MONTH, Horizon
from engine.core.outcomes import DEFAULTED, LEFT_OUT, REPAID, Outcomes
from engine.core.protocols import Floats
from engine.models.hazard.spells import Spells
from engine.models.lifetime.arrears import fit_arrears
from engine.models.lifetime.curves import NO_ARREARS, AgeCurves, Curves
from engine.models.lifetime.economy import Economy
from engine.models.lifetime.economy_effect import EconomyEffect, fit_economy
from engine.models.lifetime.hazards import Hazard, fit_lifetime_hazards
from engine.models.lifetime.outlook import make_outlook

LEAST_DEFAULTS = 10


class TooEarly(InputError):
    """Too little was known on a day to value its loans."""


@dataclass(frozen=True)
class Fitted:
    """`region` is each loan's row among the economy's regions, and `month` the last one that was learnt from."""

    curves: Curves
    default: Hazard
    repayment: Hazard
    economy: Economy
    effect: EconomyEffect
    region: np.ndarray
    month: int
    defaults: int
    repayments: int


def fit_curves(
    book: Book,
    term: Floats,
    economy: Economy,
    regions: pl.Series | None,
    settings: EclSettings,
) -> Fitted:
    standing, arrears = book.standing, NO_ARREARS
    # A quarterly tape says nothing of the months since its last rows.
    now = min(book.last_month, int(standing.seen.max()) // MONTH) if standing else book.last_month
    defaults, repayments = _spells(book, term, now)
    if (count := int(defaults.event.sum())) < LEAST_DEFAULTS:
        raise TooEarly(
            f"By {book.day}, {count} of the run's loans had defaulted within their term, and a lifetime PD takes at "
            f"least {LEAST_DEFAULTS}. Give a later --as-of or more history, and check that --term is in months."
        )
    region = np.zeros(len(book), dtype=np.intp)
    if regions is not None:
        region[:] = regions.cast(pl.Enum(economy.regions), strict=False).to_physical().fill_null(0).to_numpy()
    ways, regions_known = (defaults, repayments), len(economy.regions)
    borrower = match_columns(book.features.columns, [*filter(None, [book.run.settings.get("borrower")])])
    features = book.features.drop(borrower.values())
    default, repayment = fit_lifetime_hazards(ways, features, book.draw, region, regions_known, now)
    effect = fit_economy(economy, default, now)
    outlook = make_outlook(default, repayment, economy, effect, now, settings.reversion)
    if book.tape and standing:
        rows = book.tape.sightings(standing, book.vintage, book.draw, book.day)
        arrears = fit_arrears(rows, (defaults, default), (repayments, repayment))
    curves = Curves(AgeCurves(default.by_age, repayment.by_age), outlook, arrears, settings.default_lag)
    return Fitted(curves, default, repayment, economy, effect, region, now, count, int(repayments.event.sum()))


def _spells(book: Book, term: Floats, now: int) -> tuple[Spells, Spells]:
    """Each loan's calendar months at risk of its first default, and of early repayment.

    Both stop at the end of the term. What happens there is no guide to a longer loan of the same age.
    """
    days, vintage = book.days, book.vintage
    how = Outcomes({name: own for name, own in days.items() if name != "resolved"}, Horizon(2 * LONGEST_TERM)).exit
    left = (
        np.where(how == DEFAULTED, days["defaulted"], np.minimum(days["closed"], days["censored"])) // MONTH - vintage
    )
    entry = days["entered"] // MONTH - vintage
    last = np.fmin(term, LONGEST_TERM).astype(np.int32)

    def until(oldest: np.ndarray, way: int) -> Spells:
        exit = np.where(how == LEFT_OUT, entry, np.minimum(np.minimum(left, now - vintage), oldest))
        spells = Spells(vintage, entry, exit, (how == way) & (exit == left), book.weight)
        return replace(spells, event=spells.event & (exit > entry) & (book.weight > 0))

    return until(last, DEFAULTED), until(np.maximum(last - 1, 1), REPAID)
