"""Calibrating a behavioural scorecard in each arrears state.

A loan two months behind defaults next month or cures; one that is up to date cannot default for three months. One
curve by age cannot serve both, so each state's defaults are set against its own default emergence curve.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from engine.core.dates import MONTH, month_start
from engine.core.protocols import Floats, Indices, Model
from engine.loop.behaviour.history import ARREARS
from engine.loop.book.vintages import Vintages
from engine.loop.management.calibration import calibrated, level_card, shift_to
from engine.loop.management.recent import Recent
from engine.models.ensembles.blend import Blend, risk_of
from engine.models.hazard.life_table import LifeTable
from engine.models.hazard.outlook import current_level
from engine.models.hazard.spells import Placed, Spells
from engine.models.scorecard.scaling import Scaling
from engine.models.scorecard.table import Characteristic, PointsTable
from engine.stats.bins import Intervals
from engine.stats.logistic import probability

_CUTS = (30.0, 60.0, 90.0, 120.0, 150.0)
# A state with fewer defaults than this, among mature rows or among recent ones, joins the one below it.
_LEAST_DEFAULTS = 5
_NO_POINTS = PointsTable(Scaling().offset, (), Scaling())


def calibrated_by_arrears(
    vintages: Vintages, model: PointsTable | Blend, recent: Recent, allowance: float
) -> tuple[Model, dict[str, Any]]:
    """As `calibrated`, which serves for a tape with no arrears."""
    ledger = vintages.ledger
    if ledger.features.kinds.get(ARREARS, True):
        return calibrated(vintages, model, recent, allowance)
    arrears = ledger.features.values(ARREARS)
    mature, bads, rows = (np.nan_to_num(arrears.take(own)) for own in (vintages.mature_bads, recent.bads, recent.rows))
    if not (cuts := _cuts(mature, bads, rows)):
        return calibrated(vintages, model, recent, allowance)
    mature, bads, rows = (np.searchsorted(cuts, own, side="right") for own in (mature, bads, rows))
    risk = risk_of(model, recent.features)
    pd, shifts, defaults = probability(risk), np.zeros(len(cuts) + 1), []
    for state in range(len(shifts)):
        own = rows == state
        table = _life_table(vintages, recent, recent.bads[bads == state], pd * own)
        level = current_level(table, _emergence(vintages, vintages.mature_bads[mature == state]))
        share = recent.weight[own] / recent.weight[own].sum()
        # Loans in arrears default too soon for the rate to wander first.
        rate = share @ pd[own] * level.ratio * np.exp(0 if state else allowance)
        shifts[state] = shift_to(rate, risk[own], share)
        defaults.append(level.events)
    calibration = {
        "shift": round(float(max(shifts, key=abs)), 4),
        "first": month_start(recent.first).isoformat(),
        "defaults": round(defaults[0]),
        "allowance": round(allowance, 4),
        "shift_by_arrears": {f"{days:g}": round(float(own), 4) for days, own in zip((0, *cuts), shifts, strict=True)},
    }
    card = {"calibration": calibration, **level_card(vintages, defaults[0], risk + shifts.take(rows), recent.weight)}
    if isinstance(model, PointsTable):
        return _shifted(model, cuts, shifts), card
    return replace(model, points=_shifted(model.points or _NO_POINTS, cuts, shifts)), card


def _cuts(mature: Floats, bads: Floats, rows: Floats) -> list[float]:
    def enough(low: float, high: float) -> bool:
        return all(((own >= low) & (own < high)).sum() >= _LEAST_DEFAULTS for own in (mature, bads, rows))

    cuts = [np.inf]
    for cut in reversed(_CUTS):
        if enough(cut, cuts[0]):
            cuts.insert(0, cut)
    # In a book of debts in collection, the lowest state is itself one of arrears.
    return cuts[:-1] if (rows < cuts[0]).any() else cuts[1:-1]


def _emergence(vintages: Vintages, mature: Indices) -> Floats:
    """The share of a horizon's defaults that comes in each month. One default is spread evenly, lest any be zero."""
    ledger = vintages.ledger
    month = np.maximum(ledger.outcomes(mature).age("defaulted") - 1, 0) // MONTH
    weight = ledger["weight"].take(mature)
    seen = np.bincount(month, weight, ledger.horizon) + (weight.mean() if len(weight) else 1) / ledger.horizon / 10
    return seen / seen.sum()


def _life_table(vintages: Vintages, recent: Recent, bads: Indices, pd: Floats) -> LifeTable:
    """A row that has defaulted stays at risk, since the emergence curve already allows for that."""
    ledger, at_risk = vintages.ledger, recent.at_risk
    vintage = ledger["originated"].take(recent.rows) // MONTH
    finished = np.minimum(vintages.now // MONTH - 1 - vintage, ledger.horizon)
    exit = np.where(at_risk.bad, finished, np.minimum(np.rint(at_risk.exit / MONTH), finished))
    weight = ledger["weight"].take(recent.rows) * recent.count
    spells = Spells(vintage, np.zeros(len(exit)), exit, np.zeros(len(exit), np.bool_), weight)
    ages = np.maximum(np.ceil(ledger.outcomes(bads).age("defaulted") / MONTH), 1)
    weight, made = ledger["weight"].take(bads), ledger["originated"].take(bads) // MONTH
    events = Placed(Spells(made, np.zeros(len(bads)), ages, np.ones(len(bads), np.bool_), weight), recent.grid)
    return LifeTable(recent.grid, events.events(weight), Placed(spells, recent.grid).at_risk(pd), weight @ weight)


def _shifted(model: PointsTable, cuts: list[float], shifts: Floats) -> PointsTable:
    """The shift of loans that are up to date goes into the base points, and the rest into the points for arrears."""
    others = [each for each in model.characteristics if each.feature != ARREARS]
    old = next((each for each in model.characteristics if each.feature == ARREARS), None)
    old = old or Characteristic(ARREARS, Intervals(()), np.zeros(2))
    assert isinstance(old.bins, Intervals)
    bins = replace(old.bins, cuts=tuple(sorted({*old.bins.cuts, *cuts})))
    lows = (-np.inf, *bins.cuts)
    points = old.points.take(np.searchsorted(old.bins.cuts, lows, side="right"))
    points -= model.scaling.factor * (shifts - shifts[0]).take(np.searchsorted(cuts, lows, side="right"))
    points = np.concatenate([model.scaling.rounded(points), old.points[len(old.bins.cuts) + 1 :]])
    return replace(model, characteristics=(Characteristic(ARREARS, bins, points), *others)).shifted(shifts[0])
