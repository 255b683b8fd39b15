"""`engine.ecl`: from a run folder to a provision."""

from __future__ import annotations

import logging
from collections.abc import Callable
from datetime import date
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl

from connectors.errors import InputError
from connectors.tables import as_source
from engine.commands.ecl import findings, totals
from engine.commands.ecl.backtest import SCHEMA, backtest
from engine.commands.ecl.book import Book, read_book
from engine.commands.ecl.columns import Columns
from engine.commands.ecl.drivers import Warn, read_economy, with_scenarios
from engine.commands.ecl.fitting import TooEarly
from engine.commands.ecl.movement import NO_MOVEMENT, movement
from engine.commands.ecl.page import write_report
from engine.commands.ecl.result import Provision, claimed, write_result
from engine.commands.ecl.series import NotYetPublished
from engine.commands.ecl.settings import EclSettings
from engine.commands.ecl.terms import read_regions, read_terms
from engine.commands.ecl.valuation import Valuation, Valued
from engine.commands.ecl.workbook import write_workbook
from engine.core.progress import Progress, no_progress
from engine.core.settings.keywords import keywords_of
from engine.core.threads import one_blas_thread
from engine.store.reader import Run, RunReader
from replay.months import months_later

log = logging.getLogger(__name__)


@keywords_of(
    EclSettings,
    run="A run folder, or what `engine.run` returned.",
    out="The folder for the results. Without one, it is temporary and has no report or workbook.",
    economy="A list of files or frames. Give a delay of publication, in months, as a pair: (frame, 2).",
    scenario='A dict: {file: weight}, or {"name": (frame, weight)}. Weights must sum to 1.',
)
def ecl(
    run: Run | str | Path, *, config: str | Path | None = None, progress: Progress | None = None, **settings: Any
) -> Provision:
    """The expected credit loss of the loans that are open on a day, as `engine ecl` gives it.

    >>> import engine, replay
    >>> run = engine.run(replay.simulate(900, drift="stable", years=2, default_rate=0.2).loans, policy="static")
    >>> engine.ecl(run, exposure="amount", term=360, rate="6%", lgd=0.3, backtest=0).by_stage["stage"].to_list()
    [1, 2, 3]
    """
    return provide(run, EclSettings.load(config, **settings), progress or no_progress)


def provide(run: Run | str | Path, settings: EclSettings, progress: Progress) -> Provision:
    progress("Reading the run", 0.0)
    book = read_book(RunReader(run.folder if isinstance(run, Run) else Path(run)), settings)
    previous = _previous(settings, book.day)
    scratch = None if settings.out else TemporaryDirectory(prefix="vintage-engine-")
    out = settings.out or Path(scratch.name if scratch else "")
    with claimed(out, book.day) as folder, one_blas_thread():
        _write(folder, book, previous, settings, progress)
    return Provision(out, scratch)


def _write(folder: Path, book: Book, previous: Valued | None, settings: EclSettings, progress: Progress) -> None:
    warnings: list[str] = []

    def warn(*texts: str) -> None:
        warnings.extend(texts)
        for text in texts:
            log.warning("%s", text)

    columns = Columns(book, settings)
    terms, rate_unit = read_terms(book, columns, settings)
    segments = [columns.get("segment", name) for name in settings.segment]
    economy, region_column = read_economy(settings, book.day, warn)
    economy = with_scenarios(economy, settings, book.day, warn)
    regions = read_regions(columns, settings.region, region_column, economy.regions)
    work = Valuation(book, terms, regions, economy, settings)
    warn(*findings.check_left_out(work))

    progress("Fitting the curves, and valuing the loans", 0.1)
    closing, by_scenario, lgd_source = work.value()
    warn(*findings.doubts(work, lgd_source))
    loans, stages = closing.loans, totals.by_stage(closing.loans)
    total: dict[str, Any] = {
        name: round(stages[name].sum(), 2) for name in ("loans", "exposure", "ecl_12m", "ecl_lifetime", "ecl")
    }
    since, moved, tests = _history(work, closing, previous, warn, progress)
    tables = {
        "by_stage": stages,
        "by_reason": totals.by_reason(loans),
        "by_vintage": totals.by_vintage(loans),
        "by_segment": totals.by_segment(loans, [each[work.position.rows] for each in segments]),
        "by_scenario": totals.by_scenario(economy.scenarios, by_scenario, total["ecl"]),
        "movement": moved,
        "backtest": tests,
        "drivers": findings.driver_table(work.fitted),
        "assumptions": findings.assumptions(work, loans, lgd_source, rate_unit),
    }
    head = {
        "engine": version("vintage-engine"),
        "run": str(book.run.folder),
        "as_of": book.day,
        "since": since,
        "settings": {name: _described(value) for name, value in settings if name not in ("out", "query")},
        "totals": total | {"left_out": work.position.left_out.height},
        "warnings": warnings,
        "model": {"month": closing.month, "curves": closing.curves.to_dict(), "history": findings.history(work.fitted)},
    }
    progress("Writing the results", 0.9)
    pages: list[Callable[[Provision], None]] = [write_report, write_workbook] if settings.out else []
    write_result(folder, head, tables, loans, work.position.left_out.drop("unusable"), *pages)


def _described(value: Any) -> Any:
    """A table goes by its name, which holds no password."""
    if isinstance(value, tuple | list):
        return [_described(each) for each in value]
    if value is None or isinstance(value, int | float | date | Path) or (isinstance(value, str) and "://" not in value):
        return value
    return as_source(value).name


def _previous(settings: EclSettings, day: date) -> Valued | None:
    if settings.since and settings.since >= day:
        raise InputError(f"--since ({settings.since}) must be before the reporting date ({day}).")
    if not settings.previous or not settings.movement:
        return None
    stored = Provision(settings.previous)
    if stored.as_of > day:
        raise InputError(
            f"--previous holds the provision of {stored.as_of}, which is after {day}. Give an earlier one."
        )
    if settings.out and settings.out.resolve() == settings.previous.resolve():
        raise InputError("--out would write over --previous. Give another folder.")
    return Valued(stored.as_of, stored._month, stored.settings["standard"], stored.loans, stored._curves)


def _history(
    work: Valuation, closing: Valued, opening: Valued | None, warn: Warn, progress: Progress
) -> tuple[date | None, pl.DataFrame, pl.DataFrame]:
    """The day from which the movement starts, the movement, and the back-tests."""
    settings, today = work.settings, pl.Series([closing.day])
    years = [months_later(today, -12 * back).item() for back in range(1, max(settings.backtest, 1) + 1)]
    since = (settings.since or years[0]) if settings.movement and not opening else None
    days, tests = sorted({*years[: settings.backtest], *filter(None, [since])}), []
    for number, day in enumerate(days):
        progress(f"Valuing the loans of {day}", 0.4 + 0.5 * number / len(days))
        try:
            then = work.earlier(day)
            if day in years[: settings.backtest]:
                tests += backtest(then, work.book)
            if day == since:
                opening = then.value()[0]
        except (TooEarly, NotYetPublished) as error:
            if day == settings.since:
                raise InputError(f"The loans of --since cannot be valued. {error}") from None
            if day == years[0]:
                log.info("There is no back-test or movement from %s. %s", day, error)
    if opening and opening.loans.height and not opening.loans["loan_id"].is_in(work.book.ids.implode()).any():
        warn("No loan of --previous is in this run. Check that it is the same book, with the same ids.")
    moved = movement(opening, closing, work) if opening else NO_MOVEMENT
    return opening.day if opening else None, moved, pl.DataFrame(tests, schema=SCHEMA).fill_nan(None)
