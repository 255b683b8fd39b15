"""`engine.compare`: one reading of a source, a loop for each contender, and one judgement."""

from __future__ import annotations

import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from connectors.cluster import map_tasks
from connectors.errors import InputError
from connectors.kafka.address import is_topic
from engine.commands.compare.contenders import Contender, line_up, loop_settings
from engine.commands.compare.findings import findings, peeked_name
from engine.commands.compare.folder import ComparisonFolder
from engine.commands.compare.history import History, read_once
from engine.commands.compare.look_ahead import look_ahead, peeking
from engine.commands.compare.replaying import pd_name, replay_contender
from engine.commands.compare.result import Comparison
from engine.commands.compare.settings import CompareSettings
from engine.commands.no_scores import NothingToScore, why_nothing_is_scored
from engine.commands.preflight import check_source
from engine.commands.sources import describe_source, open_source
from engine.core.progress import Progress, no_progress
from engine.core.settings.keywords import keywords_of
from engine.store.folder import REJECTED

log = logging.getLogger(__name__)


@keywords_of(CompareSettings, out="The comparison's folder. Without one, it is temporary and has no report.")
def compare(
    source: Any = None, *, config: str | Path | None = None, progress: Progress | None = None, **settings: Any
) -> Comparison:
    """Compare policies, windows and learners on one source, as `engine compare` does.

    `source` is as for `engine.run`, but never a topic. A policy or a learner may be an instance.

    >>> import replay
    >>> book = replay.simulate(3_000, drift="stable", years=3, default_rate=0.1)
    >>> result = compare(book.loans, policies=["static", "stm"], windows=[6, 12], as_of="2001-03")
    >>> result.contenders["contender"].to_list()
    ['static', 'stm-6', 'stm-12']
    """
    return compare_with(source, CompareSettings.load(config, **settings), progress or no_progress, config)


def compare_with(
    source: Any, settings: CompareSettings, progress: Progress, config: str | Path | None = None
) -> Comparison:
    if isinstance(source, str) and is_topic(source):
        raise InputError("A comparison replays a history, and cannot follow a topic. Give a table or a vintage store.")
    source, contenders = settings.located(source), line_up(settings)
    peekers = peeking(contenders) if settings.look_ahead else []
    if settings.lgd_learner:
        log.info("A comparison judges PDs, so no loss model is fitted. `engine lgd` compares those.")
    temporary = None if settings.out else TemporaryDirectory(prefix="vintage-engine-")
    path = Path(temporary.name if temporary else str(settings.out))
    progress("Reading", 0.0)
    with ComparisonFolder(path, settings, describe_source(source)) as folder:
        if folder.finished:
            log.info("%s already holds this comparison, finished.", path)
        else:
            try:
                _work(source, settings, contenders, peekers, folder, progress)
            except NothingToScore as error:
                why = why_nothing_is_scored("compare", source, settings, config, _longest_window(contenders))
                raise InputError(f"{error} {why}") from None
    result = Comparison(path, temporary)
    if result.totals["rejected"]:
        log.warning("%s rows or events were rejected: see %s.", f"{result.totals['rejected']:,}", path / REJECTED)
    if settings.report and not temporary:
        from engine.commands.compare.page import write_comparison_report

        write_comparison_report(path)
    return result


def _work(
    source: Any, settings: CompareSettings, contenders: list[Contender], peekers: list[int], folder: ComparisonFolder,
    progress: Progress,
) -> None:  # fmt: skip
    def stage(label: str, number: int, done: float) -> None:
        progress(label, (number + max(0.0, done)) / (len(contenders) + 2))

    history, totals = _read(source, settings, contenders, peekers, folder, lambda label, done: stage(label, 0, done))
    _replay(history, contenders, settings.cluster, lambda at, done: stage(contenders[at].name, 1 + at, done))
    found = findings(history, contenders, peekers, settings, partial(stage, "Judging", 1 + len(contenders)))
    folder.write_scores(history, {each.name: pd_name(number) for number, each in enumerate(contenders)})
    folder.finish(found | {"totals": totals | found["totals"]})


def _read(
    source: Any, settings: CompareSettings, contenders: list[Contender], peekers: list[int], folder: ComparisonFolder,
    progress: Progress,
) -> tuple[History, dict[str, int]]:  # fmt: skip
    """All that needs the source or a finished ledger, both of which are let go before any contender runs."""
    replay = open_source(source, settings)
    for contender in contenders if settings.learners else contenders[:1]:
        check_source(replay, replay.preview(), contender.settings)
    common = loop_settings(settings).model_copy(update={"window": _longest_window(contenders)})
    reading = read_once(replay, common, folder.scratch, partial(progress, "Reading"))
    folder.write_rejected(reading.rejected)
    for number in peekers:
        progress(f"{contenders[number].name} with look-ahead", 1.0)
        for protocol, pd in look_ahead(contenders[number], reading.ledger, reading.history).items():
            folder.scratch.save(peeked_name(number, protocol), pd)
    return reading.history, reading.totals


def _longest_window(contenders: list[Contender]) -> int | None:
    windows = [getattr(each.loop().policy, "window", None) or each.settings.window for each in contenders]
    return max(filter(None, windows), default=None)


def _replay(
    history: History, contenders: list[Contender], cluster: str | None, progress: Callable[[int, float], None]
) -> None:
    tasks = [
        (number, each.changed(start=history.start))
        for number, each in enumerate(contenders)
        if pd_name(number) not in history.scratch
    ]
    if len(tasks) < len(contenders):
        log.info("Resuming: %s of %s contenders had finished.", len(contenders) - len(tasks), len(contenders))
    finished = map_tasks(partial(replay_contender, history, None if cluster else progress), tasks, cluster)
    for _, (number, _) in zip(finished, tasks, strict=True):
        progress(number, 1.0)
