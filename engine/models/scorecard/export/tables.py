"""A scorecard's points as rows: CSV for people and loaders, JSON for programs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict
from itertools import pairwise
from typing import Any

import polars as pl

from connectors import files
from connectors.tables.writing import csv_safe
from engine.models.scorecard.export.subject import Subject
from engine.models.scorecard.table import Characteristic
from engine.stats.bins import Groups

FORMAT = "vintage-engine scorecard export"

_CSV_SCHEMA = {
    **dict.fromkeys(("feature", "type"), pl.String),
    **dict.fromkeys(("from", "below", "value"), pl.Float64),
    "level": pl.String,
    "points": pl.Float64,
    "formula": pl.String,
}


def to_json(subject: Subject) -> str:
    table = subject.table
    document = {
        "format": FORMAT,
        "version": _version(subject),
        **subject.about,
        "scaling": asdict(table.scaling) | _to_pd(subject),
        "rules": subject.rules,
        "ratios": subject.ratios,
        "base_points": table.base_points,
        "characteristics": [{"feature": each.feature, "bins": list(_bins(each))} for each in table.characteristics],
    }
    if (cut_off := subject.terms.cut_off) is not None:
        document["accepted"] = {"highest_pd": cut_off, "score_above": subject.least_score(cut_off)}
    if grades := subject.grades():
        document["grades"] = [{"grade": name, "highest_pd": pd, "score_above": least} for name, pd, least in grades]
    return files.to_json(document, indent=True).decode() + "\n"


def to_csv(subject: Subject) -> str:
    """A row for each bin, but one for each level of a category, so that no cell holds a list."""
    rows: list[dict[str, Any]] = [{"type": "base", "points": subject.table.base_points}]
    for each in subject.table.characteristics:
        for own in _bins(each):
            levels = own.pop("levels", ())
            row = own | {"feature": each.feature}
            rows += [row | {"type": "level", "level": level} for level in levels] if levels else [row]
    rows += [{"feature": name, "type": "ratio", "formula": formula} for name, formula in subject.ratios.items()]
    if (cut_off := subject.terms.cut_off) is not None:
        rows.append({"type": "accepted", "from": subject.least_score(cut_off), "value": cut_off})
    rows += [{"type": "grade", "level": name, "from": least, "value": pd} for name, pd, least in subject.grades()]
    constants = {"version": _version(subject), **_to_pd(subject)}
    rows += [{"type": name, "value": float(value)} for name, value in constants.items()]
    return csv_safe(pl.DataFrame(rows, schema=_CSV_SCHEMA)).write_csv()


def _version(subject: Subject) -> int:
    """Version 2 has rows of the type "word", which a reader of version 1 would pass over."""
    return 2 if any(getattr(each.bins, "words", ()) for each in subject.table.characteristics) else 1


def _to_pd(subject: Subject) -> dict[str, float]:
    scaling = subject.table.scaling
    return {"offset": scaling.offset, "factor": scaling.factor, "through_the_cycle_shift": subject.shift}


def _bins(each: Characteristic) -> Iterator[dict[str, Any]]:
    """In the order in which to try them: the first that fits gives the points."""
    bins, points = each.bins, each.points.tolist()
    if not isinstance(bins, Groups):
        for word, code in bins.bin_of_word.items():
            yield {"type": "word", "level": word, "points": points[code]}
    yield {"type": "missing", "points": points[bins.missing]}
    if isinstance(bins, Groups):
        for code, group in enumerate(bins.groups):
            yield {"type": "levels", "levels": group, "points": points[code]}
        yield {"type": "unseen", "points": points[bins.unseen]}
        return
    for code, special in enumerate(bins.specials, start=len(bins.cuts) + 1):
        yield {"type": "special", "value": special, "points": points[code]}
    for code, (low, high) in enumerate(pairwise([None, *bins.cuts, None])):
        yield {"type": "interval", "from": low, "below": high, "points": points[code]}
