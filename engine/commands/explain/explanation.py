"""One loan of a run: its points by feature, the model that gave them, and how that model came to be in force."""

from __future__ import annotations

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from connectors.errors import InputError
from connectors.tables import match_columns
from connectors.tables.numbers import as_written_column
from connectors.tables.words import rows_as_given
from engine.commands.explain.lineage import lineage
from engine.commands.explain.rows import LoanRows
from engine.core.settings.score import ReasonSettings
from engine.loop.behaviour.history import DERIVED
from engine.loop.book.protected import PROTECTED
from engine.models.scorecard.reasons import reason_names
from engine.models.scorecard.scaling import Scaling
from engine.models.scorecard.table import Characteristic, PointsTable
from engine.models.scoring.contributions import method_of, points_by_feature
from engine.models.version import Version
from engine.stats.bins import Groups
from engine.store.folder import DECISIONS, REJECTED, damage_named
from engine.store.loading import find_version, id_column, make_scorer
from engine.store.parts import LOANS, OUTCOMES, without_features
from engine.store.reader import RunReader

log = logging.getLogger(__name__)

_LEVELS_SHOWN = 4


def explain(
    folder: Path, loan_id: str, settings: ReasonSettings, tape: str | None = None, config: str | None = None
) -> dict[str, Any]:
    """`model` is None for a loan that came before any model, and nothing follows it."""
    run = RunReader(folder)
    behavioural = bool(run.manifest.get("behavioural"))
    if tape and not behavioural:
        raise InputError("--tape is for the rows of a behavioural model. Add --behavioural, or leave it out.")
    rows = LoanRows(run, loan_id) if behavioural else None
    if rows and (row := rows.from_tape(tape, config) if tape else rows.latest()):
        (loan, features), outcomes = row, []
    else:
        place, stored = _find(run, rows.sampled() if rows else loan_id)
        loans, features = without_features(stored)
        loans = loans.drop(name for name in loans.columns if name.startswith(PROTECTED))
        loan, outcomes = loans.row(0, named=True), _outcomes(run, place)
        if rows:
            loan["originated"] = rows.date_in(loan["originated"])
    name = loan.pop("model")
    explanation: dict[str, Any] = {"loan": loan, "features": _values(features), "outcomes": outcomes}
    explanation |= {"behavioural": True} if behavioural else {}
    if name is None:
        return explanation | {"model": None}

    version = find_version(run, name)
    features = version.with_inputs(features)
    # The ledger holds the features as the model saw them, so they are not prepared a second time.
    unprepared = replace(version, card=version.card | {"preparation": {}, "prepared": True, "profile": {}})
    again = make_scorer(unprepared, None, None, settings, run).score(features).row(0, named=True)
    if again["score"] != loan["score"]:
        log.warning(
            "%s now gives %s, where the run stored %s. Its file or %s has changed since.",
            *(name, again["score"], loan["score"], "the tape" if tape else "the ledger"),
        )
    members = {each: run.version(each).card for each in version.card.get("weights", ())}
    with damage_named(folder / DECISIONS):
        history = lineage(run.decisions, name, loan["originated"].isoformat())
    return explanation | {
        "model": {"kind": version.model.kind, **version.card, "members": members},
        **_points(version, features, again["score"]),
        "reproduced": again["score"] == loan["score"],
        "reference": settings.reference,
        "reasons": [
            {"reason": again[reason], "points_lost": again[lost]}
            for reason, lost in reason_names(settings.reasons)
            if again[reason] is not None
        ],
        **history,
    }


def _find(run: RunReader, loan_id: str) -> tuple[int, pl.DataFrame]:
    """The loan's row in the ledger, and what is stored there. Only ids are read until its file is found."""
    parts = run.parts[LOANS]
    for number in reversed(range(len(parts.sizes))):
        if len(found := (parts.read(number, ["loan_id"])["loan_id"] == loan_id).arg_true()):
            return sum(parts.sizes[:number]) + found[0], parts.read(number).slice(found[0], 1)
    for each in run.rejected():
        if isinstance(record := each["record"], dict):
            keys = match_columns(record, [id_column(run), "loan_id"]).values()
            if any(str(record[key]) == loan_id for key in keys):
                raise InputError(
                    f"The loan '{loan_id}' was rejected ({each['source']}, position {each['position']}; "
                    f"see {REJECTED}): {each['reason']}"
                )
    example = f" Ids are matched exactly, and look like '{parts.read(0, ['loan_id'])[0, 0]}'." if parts.sizes else ""
    raise InputError(f"The run in {run.folder} has no loan '{loan_id}'.{example}")


def _values(features: pl.DataFrame) -> dict[str, Any]:
    values = rows_as_given(pl.DataFrame([as_written_column(each) for each in features]))[0] if features.width else {}
    # These are worked out in single precision, so a large balance has digits that mean nothing.
    derived = {name: own for name, own in values.items() if name in DERIVED and isinstance(own, float)}
    return values | {
        name: float(str(np.float32(own))) for name, own in derived.items() if float(np.float32(own)) == own
    }


def _outcomes(run: RunReader, row: int) -> list[dict[str, Any]]:
    found = [each for frame in run.parts[OUTCOMES].frames() for each in frame.filter(row=row).drop("row").to_dicts()]
    return sorted(found, key=lambda each: each["date"])


def _points(version: Version, features: pl.DataFrame, score: float) -> dict[str, Any]:
    """`base_points` and the features' points add up to the score, for every kind of model."""
    model = version.model
    if isinstance(model, PointsTable):
        base, rows = model.base_points, [_bin(each, features) for each in model.characteristics]
    else:
        rows = [
            {"feature": name, "value": _values(features)[name], "points": float(points[0])}
            for name, points in points_by_feature(model, features).items()
        ]
        base = float(Scaling().rounded(score - sum(each["points"] for each in rows)))
    return {"method": method_of(model), "base_points": base, "points": sorted(rows, key=lambda each: each["points"])}


def _bin(each: Characteristic, features: pl.DataFrame) -> dict[str, Any]:
    column, bins = each.column(features), each.bins
    code = int(bins.assign(column)[0])
    label = bins.labels[code]
    if isinstance(bins, Groups) and code < bins.missing and len(bins.groups[code]) > _LEVELS_SHOWN:
        label = f"a group of {len(bins.groups[code]):,} levels"
    return {
        "feature": each.feature,
        "value": _values(column.to_frame())[column.name],
        "bin": label,
        "points": float(each.points[code]),
    }
