"""`engine.run`: a source through the loop, into a run folder."""

from __future__ import annotations

import logging
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from connectors.kafka.address import is_topic
from engine.commands.run.replaying import run_replay
from engine.core.progress import Progress, no_progress
from engine.core.settings.keywords import keywords_of
from engine.core.settings.run import RunSettings
from engine.store.reader import Run, RunReader
from engine.store.stored_settings import inherited

log = logging.getLogger(__name__)


@keywords_of(
    RunSettings,
    source="A file, a folder, a glob, a vintage store, or a pandas or polars frame. None is a simulated mortgage book.",
    out="The run folder. Without one, it is temporary and has no report.",
)
def run(
    source: Any = None, *, config: str | Path | None = None, progress: Progress | None = None, **settings: Any
) -> Run:
    """Run a policy over loan events, as `engine run` does. With kafka://HOST:PORT/TOPIC as the source, it runs live.

    >>> import engine, replay
    >>> book = replay.simulate(20_000, drift="stable", years=4, default_rate=0.05)
    >>> engine.run(book.loans, policy="stm", trigger="schedule").vintages["year"].to_list()
    [2001, 2002]
    """
    return run_with(source, RunSettings.load(config, **settings), progress or no_progress)


def run_with(source: Any, settings: RunSettings, progress: Progress) -> Run:
    live = isinstance(source, str) and is_topic(source)
    settings, scratch = inherited(settings, live), None
    source = settings.located(source)
    if settings.out is None:
        scratch = TemporaryDirectory(prefix="vintage-engine-")
        settings = settings.model_copy(update={"out": Path(scratch.name), "report": False})
    assert settings.out is not None
    features = None
    if live:
        from engine.commands.live.training import run_live

        run_live(source, settings, progress)
    else:
        # Nothing will resume a temporary run, so its source needs no fingerprint.
        features = run_replay(source, settings, progress, fingerprint=scratch is None)
    if settings.report:
        from engine.commands.report.run_report import write_run_report

        progress("Writing the report", 1.0)
        write_run_report(settings.out, features_of=features.take if features else None)
    result = Run(RunReader(settings.out), scratch)
    _warn_of_gaps(result)
    return result


def _warn_of_gaps(result: Run) -> None:
    totals = result.totals
    if totals["rejected"]:
        log.warning("Rows or events rejected: %s. See %s.", f"{totals['rejected']:,}", result.folder / "rejected.jsonl")
    if result.champion is None:
        log.warning(
            "No model could be built: it takes mature loans with %s defaults. Give more history, or lower "
            "--horizon, --window or --min-defaults.",
            result.settings["min_defaults"],
        )
    elif totals["unscored"]:
        log.warning(
            "%s loans came before any model could be built, and have no score. A later --start avoids that.",
            f"{totals['unscored']:,}",
        )
