"""From a run folder to what its models did to applicants."""

from __future__ import annotations

from collections import defaultdict
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from connectors.errors import InputError
from engine.commands.impact import decisions, features
from engine.commands.impact.decisions import Rows
from engine.commands.impact.loans import Loans, read_loans
from engine.commands.impact.page import write_impact_page
from engine.commands.impact.result import Impact
from engine.commands.impact.settings import ImpactSettings
from engine.commands.run_defaults import chosen_versions
from engine.core.dates import ordinal
from engine.core.grades import MasterScale
from engine.core.settings.decisions import check_bands
from engine.core.settings.keywords import keywords_of
from engine.models.version import Version
from engine.stats.acceptance import cut_off_for
from engine.store.reader import Run, RunReader

# Whatever needs the loans' features is measured on a sample of at most so many loans, and so many values.
_SAMPLE_LOANS, _SAMPLE_VALUES = 200_000, 20_000_000
_CHANGES = ("promotion", "reweight", "recalibrate", "challenger")


@keywords_of(ImpactSettings, run="A run, or its folder.", page="Also write the page, to this .html file.")
def impact(run: Run | str | Path, *, config: str | Path | None = None, **settings: Any) -> Impact:
    """Who a run's models accepted, what they lost, and how protected groups were treated, as `engine impact` gives.

    `cut_off` and `grades` take the place of the run's own.
    """
    return impact_of(run.folder if isinstance(run, Run) else Path(run), ImpactSettings.load(config, **settings))


def impact_of(folder: Path, settings: ImpactSettings) -> Impact:
    if not (found := measure(RunReader(folder), settings)):
        raise InputError(f"The run in {folder} has scored no loan, so it has no impact yet. decisions.jsonl says why.")
    if settings.page:
        write_impact_page(settings.page, found)
    return found


class _Tables:
    def __init__(self) -> None:
        self._rows: dict[str, list[dict[str, Any]]] = defaultdict(list)

    def add(self, table: str, rows: Rows, **common: Any) -> None:
        self._rows[table] += [common | row for row in rows]

    def frames(self) -> dict[str, pl.DataFrame]:
        frames = {name: pl.DataFrame(rows, infer_schema_length=None) for name, rows in self._rows.items()}
        return {name: frame.fill_nan(None) for name, frame in frames.items()}


def measure(run: RunReader, settings: ImpactSettings) -> Impact | None:
    """None if no loan was scored."""
    own = _run_settings(run, settings)
    pair = chosen_versions(run, settings.models, "--models")
    if not (read := read_loans(run, own, settings.cut_off, settings.assumed_lgd)):
        return None
    loans, models, loss = read
    share = None if settings.cut_off else own.get("cut_off_share")
    cut_off, text = settings.cut_off or own.get("cut_off"), settings.grades or own.get("grades")
    decided, scale, tables = bool(cut_off or share), MasterScale.parse(text) if text else None, _Tables()
    references = {}
    for period, rows in loans.periods():
        part = loans[rows]
        references[period] = features.reference_groups(part, decided, settings.min_group)
        tables.add("summary", decisions.summary(part, decided), period=period)
        tables.add("curve", decisions.curve(part), period=period)
        tables.add("groups", decisions.groups(part, decided, settings.min_group), period=period)
        if scale:
            tables.add("grades", decisions.grades(part, scale), period=period)
    tables.add("changes", _changes(run))

    sample, pair = _sample(loans, len(run.manifest["features"])), pair if decided or scale else None
    if loans.groups or pair:
        frame = run.features(sample.row)
        if loans.groups:
            _add_features(tables, sample, frame, list(map(run.version, models)), references, settings.min_group)
        if pair:
            _add_pair(tables, sample, frame, pair, cut_off, share, scale)
    about = {
        "as_of": str(run.as_of),
        "horizon": run.horizon,
        "cut_off": cut_off,
        "cut_off_share": share,
        "grades": scale and list(scale.names),
        "protected": list(loans.groups),
        "min_group": settings.min_group,
        "models": pair and [each.name for each in pair],
        "loans": len(loans),
        "sampled": len(sample),
        "loss": loss,
        "waiting": run.manifest["challengers"],
    }
    return Impact(about, **tables.frames())


def _run_settings(run: RunReader, settings: ImpactSettings) -> dict[str, Any]:
    try:
        check_bands(settings.protected_bands, tuple(run.settings.get("protected", ())))
    except ValueError as error:
        raise InputError(str(error)) from None
    return run.settings | ({"protected_bands": settings.protected_bands} if settings.protected_bands else {})


def _sample(loans: Loans, width: int) -> Loans:
    size = min(_SAMPLE_LOANS, _SAMPLE_VALUES // max(width, 1))
    return loans if len(loans) <= size else loans[np.sort(np.random.default_rng(0).choice(len(loans), size, False))]


def _add_features(
    tables: _Tables,
    loans: Loans,
    frame: pl.DataFrame,
    versions: list[Version],
    references: dict[str, dict[str, str]],
    fewest: int,
) -> None:
    points = features.points(loans, frame, versions)
    for period, rows in loans.periods():
        part, own = loans[rows], {name: values[rows] for name, values in points.items()}
        bands = {column.name: features.banded(column) for column in frame[rows]}
        used = [name for name, values in own.items() if np.abs(values).max() > 1e-9]
        tables.add("gaps", features.gaps(part, own, references[period], fewest), period=period)
        tables.add("proxies", features.proxies(part, bands, used, fewest), period=period)


def _add_pair(
    tables: _Tables,
    loans: Loans,
    frame: pl.DataFrame,
    pair: tuple[Version, Version],
    cut_off: float | None,
    share: float | None,
    scale: MasterScale | None,
) -> None:
    """Both models score the same loans. Only those made after both were built are a fair test of their outcomes."""
    pds = [each.model.predict(each.with_inputs(frame)) for each in pair]
    built = max(date.fromisoformat(each.card["built"]) for each in pair)
    later = loans.originated >= ordinal(built)
    for period, rows in [*loans.periods(), (f"since {built}", np.flatnonzero(later))]:
        if not len(rows):
            continue
        part, (old, new) = loans[rows], (pd[rows] for pd in pds)
        if scale:
            tables.add("migration", decisions.migration(part, old, new, scale), period=period)
        if cut_off or share:
            accepted = (pd <= (cut_off_for(share, pd, part.weight) if share else cut_off) for pd in (old, new))
            tables.add("swaps", decisions.swap_sets(part, *accepted), period=period, in_sample=not later[rows].all())


def _changes(run: RunReader) -> Rows:
    for each in run.decisions:
        if each["type"] in _CHANGES and (found := each.get("impact")):
            before, after = found.get("acceptance", (None, None))
            ratios = [
                (new - old, f"{column}: {group}", old, new)
                for column, own in found.get("ratios", {}).items()
                for group, (old, new) in own.items()
            ]
            _, group, old, new = min(ratios, default=(0, None, None, None))
            yield {
                "date": each["date"],
                "model": each["model"],
                "type": each.get("held", each["type"]),
                "held": "held" in each,
                "reason": each["reason"],
                "acceptance_before": before,
                "acceptance_after": after,
                **{name: found.get(name) for name in ("newly_accepted", "newly_declined", "upgraded", "downgraded")},
                "worst_hit": group,
                "ratio_before": old,
                "ratio_after": new,
            }
