"""Valuing the loans that are open on a day."""

from __future__ import annotations

from dataclasses import dataclass, fields
from datetime import date
from functools import cached_property

import numpy as np
import polars as pl

from engine.commands.ecl.book import Book
from engine.commands.ecl.drivers import read_economy
from engine.commands.ecl.fitting import Fitted, TooEarly, fit_curves
from engine.commands.ecl.losses import loss_given_default
from engine.commands.ecl.position import position_of
from engine.commands.ecl.settings import EclSettings
from engine.commands.ecl.terms import Terms
from engine.core.dates import dates
from engine.core.protocols import Floats
from engine.models.lifetime.arrears import band_of
from engine.models.lifetime.curves import Curves, Loans
from engine.models.lifetime.economy import Economy
from engine.models.lifetime.projection import project
from engine.models.lifetime.schedules import SCHEDULES
from engine.models.lifetime.stages import StageRules, booked

_INPUTS = [each.name for each in fields(Loans)]


@dataclass(frozen=True)
class Valued:
    """`loans` is the table that is stored: each loan's figures, and all that they follow from besides `curves`."""

    day: date
    month: int
    standard: str
    loans: pl.DataFrame
    curves: Curves


def inputs_of(loans: pl.DataFrame) -> Loans:
    return Loans(*(loans[name].to_numpy() for name in _INPUTS))


def losses_of(loans: Loans, stage: np.ndarray, curves: Curves, standard: str) -> Floats:
    """The provision for each loan if it were in this stage."""
    months = np.select([stage == 3, (stage == 1) & (standard == "ifrs9")], [0, 12], loans.life)
    losses = curves.outlook.weights @ project(loans.within(months), curves).ecl_lifetime
    return np.where(stage == 3, loans.exposure * loans.lgd, losses)


class Valuation:
    """The work for one day. `book`, `terms` and `regions` are cut at that day."""

    def __init__(
        self, book: Book, terms: Terms, regions: pl.Series | None, economy: Economy, settings: EclSettings
    ) -> None:
        self.book, self.terms, self.regions, self.economy, self.settings = book, terms, regions, economy, settings
        self.position = position_of(book, terms, settings)

    def earlier(self, day: date) -> Valuation:
        """As it could have been done on an earlier day: with the economy as published then, and no scenarios."""
        book = self.book.on(day)
        if not len(book):
            raise TooEarly(f"The run has no loan as early as {day}.")
        economy, _ = read_economy(self.settings, day, lambda warning: None)
        regions = None if self.regions is None else self.regions[book.rows]
        return Valuation(book, self.terms[book.rows], regions, economy, self.settings)

    @cached_property
    def fitted(self) -> Fitted:
        return fit_curves(self.book, self.terms.term, self.economy, self.regions, self.settings)

    def loans(self, chosen: np.ndarray | slice = slice(None)) -> tuple[Loans, str]:
        """These of the position's loans, and where their LGD comes from."""
        position, fitted = self.position, self.fitted
        rows, left = position.rows[chosen], position.months_left[chosen]
        lgd, source = loss_given_default(self.book, self.terms.lgd, rows)
        loans = Loans(
            age=position.age[chosen].astype(np.int64),
            life=np.where(position.in_default[chosen], 0, left + self.settings.default_lag).astype(np.int32),
            default_risk=fitted.default.risk[rows],
            repayment_risk=fitted.repayment.risk[rows],
            vintage_risk=fitted.default.vintage_risk[rows],
            region_index=fitted.region[rows].astype(np.int32),
            arrears_band=band_of(position.days_past_due[chosen]).astype(np.int32),
            arrears_age=position.arrears_age[chosen].astype(np.int32),
            schedule_index=position.schedule[chosen],
            exposure=position.exposure[chosen],
            months_left=left.astype(np.int32),
            rate=self.terms.rate[rows],
            lgd=lgd,
        )
        return loans, source

    def value(self) -> tuple[Valued, dict[str, Floats], str]:
        """The result; the weighted totals of each scenario; and where the LGD comes from."""
        book, position, settings, curves = self.book, self.position, self.settings, self.fitted.curves
        loans, source = self.loans()
        by_scenario, weight = project(loans, curves, origination=True), book.weight[position.rows]
        for name, certain in (("pd", 1.0), ("ecl", (loans.exposure * loans.lgd)[position.in_default])):
            for span in ("12m", "lifetime"):
                getattr(by_scenario, f"{name}_{span}")[:, position.in_default] = certain
        names = ("pd_12m", "pd_lifetime", "ecl_12m", "ecl_lifetime")
        figures = {name: curves.outlook.weights @ getattr(by_scenario, name) for name in names}
        for name in names[:2]:
            figures[name] = np.where(position.in_default, 1.0, np.minimum(figures[name], 1.0))
        # A loan made this month was made with today's view of the future.
        expected = np.where(
            (loans.age == 0) & ~(position.days_past_due > 0), figures["pd_lifetime"], by_scenario.pd_origination
        )
        rules = StageRules(settings.pd_ratio, settings.pd_rise, settings.backstop, settings.probation)
        stage, reason = rules.assign(
            position.in_default, position.days_past_due, position.past_term, position.on_probation,
            figures["pd_lifetime"], expected,
        )  # fmt: skip
        table = pl.DataFrame(
            {
                "loan_id": book.ids[position.rows],
                "stage": stage,
                "exposure": loans.exposure,
                **figures,
                "ecl": booked(stage, figures["ecl_12m"], figures["ecl_lifetime"], settings.standard),
                "stage_reason": reason,
                "pd_origination": pl.Series(np.where(position.in_default, np.nan, expected), nan_to_null=True),
                "originated": dates(book.days["originated"][position.rows]),
                "days_past_due": pl.Series(position.days_past_due, nan_to_null=True),
                "schedule": pl.Series(SCHEDULES).gather(loans.schedule_index),
                "weight": weight,
                **{name: getattr(loans, name) for name in _INPUTS if name != "exposure"},
            }
        )
        totals = {name: getattr(by_scenario, name) @ weight for name in names[2:]}
        totals["ecl"] = booked(stage, by_scenario.ecl_12m, by_scenario.ecl_lifetime, settings.standard) @ weight
        performing = weight * loans.exposure * ~position.in_default
        totals |= {name: getattr(by_scenario, name) @ performing / (performing.sum() or np.nan) for name in names[:2]}
        return Valued(book.day, self.fitted.month, settings.standard, table, curves), totals, source
