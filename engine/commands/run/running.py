"""`engine.run`: a source through the loop, into a run folder."""

from __future__ import annotations

import logging
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from connectors.errors import InputError
from connectors.kafka.address import is_topic
from engine.commands.behaviour import NO_TAPE
from engine.commands.no_scores import NothingToScore, why_no_model, why_nothing_is_scored
from engine.commands.run.replaying import run_replay
from engine.commands.run.tape_replay import run_tape
from engine.commands.sources import tape_settings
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
    return run_with(source, RunSettings.load(config, **settings), progress or no_progress, config)


def run_with(source: Any, settings: RunSettings, progress: Progress, config: str | Path | None = None) -> Run:
    live = isinstance(source, str) and is_topic(source)
    given = settings
    settings, scratch = inherited(settings, live), None
    source = settings.located(source)
    settings = settings if live else tape_settings(source, settings)
    if settings.behavioural and not (live or settings.period):
        raise InputError(NO_TAPE)
    if settings.cluster and not (live or settings.period):
        raise InputError("--cluster shares out a tape's loans, and this source is no tape. Leave it out.")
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
        try:
            replay = run_tape if settings.period else run_replay
            features = replay(source, settings, progress, fingerprint=scratch is None)
        except NothingToScore as error:
            raise InputError(f"{error} {why_nothing_is_scored('run', source, given, config)}") from None
    if settings.report:
        from engine.commands.report.run_report import write_run_report

        progress("Writing the report", 1.0)
        try:
            write_run_report(settings.out, features_of=features.take if features else None)
        except InputError as error:
            raise InputError(f"The run is saved in {settings.out}, but has no report yet. {error}") from error
    result = Run(RunReader(settings.out), scratch)
    _warn_of_gaps(result)
    if live or settings.warm_start:
        if result.champion is None:
            log.warning("No model could be built. %s", why_no_model(result.loans, settings))
    elif not result.totals["scored"]:
        outcome = "No loan was scored" if result.champion else "No model could be built, so no loan was scored"
        log.warning("%s. %s", outcome, why_nothing_is_scored("run", source, given, config))
    return result


def _warn_of_gaps(result: Run) -> None:
    totals = result.totals
    if result.settings.get("behavioural") and not RunReader(result.folder).manifest["behaviour"]["scored"]:
        log.warning(
            "No row has a behavioural score. The first model needs %s defaults among rows that have had their whole "
            "horizon, and by default three months of such rows. Try a shorter --horizon, or an earlier --start.",
            result.settings["min_defaults"],
        )
    if totals["rejected"]:
        log.warning("Rows or events rejected: %s. See %s.", f"{totals['rejected']:,}", result.folder / "rejected.jsonl")
    if totals["unscored"] and totals["scored"]:
        log.warning(
            "%s loans came before any model could be built, and have no score. --start %s avoids that.",
            f"{totals['unscored']:,}",
            f"{result.decisions.filter(type='promotion')['date'].min()!s}"[:7],
        )
