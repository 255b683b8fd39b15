"""A loop and its run folder: what a replay and a live run both drive."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import replace
from datetime import date, timedelta
from importlib.metadata import version
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import numpy as np
import orjson
import polars as pl
from numpy.typing import NDArray

from connectors.cluster import Workers
from connectors.errors import InputError
from connectors.events import Events, stacked
from connectors.files import to_json
from engine.core.dates import ordinals
from engine.core.settings.run import RunSettings
from engine.core.threads import one_blas_thread
from engine.loop.behaviour.rows import Behaviour, loop_settings
from engine.loop.book.index import ABSENT, digests
from engine.loop.journal import ScoredLoans
from engine.loop.loop import Loop
from engine.loop.policy_choice import make_policy
from engine.store.approvals import Requests, standing
from engine.store.behaviour import MODEL, BehaviourRecord, copy_scores
from engine.store.checkpoint import loop_state, restore
from engine.store.folder import RunFolder, damage_named, model_path, read_manifest
from engine.store.parts import LOANS, SCORES
from engine.store.reader import RunReader
from engine.store.stored_settings import as_stored, refuse_changes
from engine.store.summary import vintage_table
from engine.store.tapes import Step, TapeRecord
from engine.store.transaction import STATE, Transaction
from replay.tapes.rows import Rows
from replay.ticks import next_tick


class Session:
    """Entering it takes the folder `settings.out`, and resumes what is there or warm-starts.

    Nothing shows in the folder until `checkpoint`, which also stores the caller's `position` in its source.
    `source` has a "name", and for a table a "fingerprint"; a resumed run's must be the same.
    With `settings.behavioural`, an inner session holds the behavioural loop, and is stored in the same step.
    """

    def __init__(self, settings: RunSettings, source: dict[str, str]) -> None:
        assert settings.out is not None
        self.settings, self.path = settings, settings.out
        self._source = source
        self.loop = Loop(settings, make_policy(settings.policy, settings))
        self.position: Any = None
        self._writer = ThreadPoolExecutor(1)
        self._writing: Future[None] | None = None
        #: The day to which the run was finished; None while it is under way.
        self.finished: date | None = None
        #: What the source adds to run.json, such as offsets that were skipped.
        self.notes: dict[str, Any] = {}
        self._constant: dict[str, Any] = {
            "engine": version("vintage-engine"),
            "source": self._source,
            "settings": as_stored(settings),
        }
        self._warm = False
        self._inner: Session | None = None
        self.behaviour: BehaviourRecord | None = None

    def __enter__(self) -> Self:
        with ExitStack() as held:
            held.enter_context(one_blas_thread())
            self._open(held)
            if self._warm:
                self.checkpoint(None)
            self._held = held.pop_all()
        return self

    def _open(self, held: ExitStack) -> None:
        self._folder = held.enter_context(closing(RunFolder(self.path)))
        with damage_named(self.path / STATE):
            self._requests = Requests(self._folder)
            if self._folder.state:
                self._resume(self._folder.state)
            elif self.settings.warm_start:
                self._warm_start(self.settings.warm_start)
            stored = self._folder.state["manifest"] if self._folder.state else {}
            inner = self._open_inner(stored, held) if self.settings.behavioural else None
            workers = held.enter_context(Workers(self.settings.cluster)) if self.settings.cluster else None
            histories = bool(inner and inner.day and "behaviour" in stored)
            self.tape = TapeRecord(self.settings, stored, histories, self._writer, workers)
            if inner:
                self.behaviour = BehaviourRecord(self.path, Behaviour(inner.loop), self.tape, self._writer)
                self.behaviour.restore(stored, inner._folder.parts(LOANS))
        # The writer uses the folders and the cluster, so it must end before they do.
        held.enter_context(self._writer)

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        self._held.close()

    def _open_inner(self, stored: dict[str, Any], held: ExitStack) -> Session:
        settings = loop_settings(self.settings).model_copy(update={"out": self.path / MODEL})
        if self._warm and self.settings.warm_start and "behaviour" in stored:
            copy_scores(self.settings.warm_start, self.path)
            settings = settings.model_copy(update={"warm_start": self.settings.warm_start / MODEL})
        self._inner = inner = Session(settings, self._source)
        inner.notes["behavioural"] = True
        # Its settings follow from this run's, whose warm start it does not record.
        inner._constant["settings"]["warm_start"] = None
        inner._open(held)
        return inner

    def _resume(self, state: dict[str, Any]) -> None:
        manifest = state["manifest"]
        _refuse_another_run(manifest, self.settings, self._source)
        restore(self.loop, state["loop"], self._folder)
        self.position = state["position"]
        self.finished = date.fromisoformat(manifest["as_of"]) if manifest["finished"] else None

    def _warm_start(self, path: Path) -> None:
        read_manifest(path)
        with closing(RunFolder(path)) as history:
            self._folder.state = self._folder.copy_from(history)
        restore(self.loop, self._folder.state["loop"], self._folder)
        self._warm = True

    def accept(self, events: Events) -> list[ScoredLoans]:
        """Take events in any order; return the loans whose tick is open or past."""
        self.finished = None
        return self.loop.accept(events)

    def close_period(self, month: date, rows: Rows, as_of: date = date.max) -> Step:
        """Take all of a tape's rows that became known in a month. Each step must be taken before a checkpoint."""
        if self.day and not self.tape.calendar.months:
            self.tape.calendar = replace(self.tape.calendar, open_from=self.day)
        return self.tape.close(month, rows, as_of)

    def take_step(self, step: Step) -> list[ScoredLoans]:
        """Move on to the step's month. Return the new loans."""
        scored = self.accept(step.period.events)
        scored += self.advance(step.period.month) if step.has_rows else []
        if self.behaviour:
            self.behaviour.take(step, self.loop.ledger)
        if step.arrears_alarm and step.known_to and "early" in self.settings.detectors:
            # Arrears rebuild the behavioural model only: applications score the same from a tape as from its loans.
            day = step.known_to + timedelta(1)
            self.loop.raise_alarm(step.arrears_alarm, day, for_policy=False)
            if self._inner:
                self._inner.loop.raise_alarm(step.arrears_alarm, day)
        return scored

    def advance(self, day: date) -> list[ScoredLoans]:
        """Close the ticks that end before `day`; return the loans that waited for that."""
        self._obey()
        before = self.loop.day
        scored = self.loop.advance(day)
        self.finished = self.finished if self.loop.day == before else None
        return scored

    def finish(self, as_of: date) -> list[ScoredLoans]:
        """Say that everything up to `as_of` has come. A checkpoint must follow."""
        scored = self.loop.finish(as_of)
        self.tape.calendar = self.tape.calendar.finished(as_of)
        if self._inner and self._inner.day:
            self._inner.finish(as_of)
        self.finished = max(as_of, self.day - timedelta(1)) if self.day else as_of
        return scored

    def pause(self, as_of: date | None) -> None:
        """Say that all there is for now has come, up to `as_of`. No tick closes. A checkpoint must follow."""
        assert self.day
        last = next_tick(self.day, self.settings.tick) - timedelta(1)
        self.finished = max(min(as_of or date.min, last), self.day - timedelta(1), self.finished or date.min)

    def holds(self, loans: pl.DataFrame) -> NDArray[np.bool_]:
        """Which of these loans have already come, with the same id and date."""
        ledger, keys = self.loop.ledger, ["loan_id", "date"]
        rows = ledger.index.find(digests(loans["loan_id"]))
        held = rows != ABSENT
        held[held] = ledger["entered"][rows[held]] == ordinals(loans["date"])[held]
        if waiting := [batch.loans[keys] for batch in self.loop.backlog.batches() if batch.loans.height]:
            found = loans[keys].with_row_index().join(pl.concat(waiting), keys, "semi")
            held[found["index"].to_numpy()] = True
        return held

    def count_duplicates(self, count: int) -> None:
        """Count events that the source itself knew for repeats."""
        totals = self.loop.journal.totals
        totals.received, totals.duplicates = totals.received + count, totals.duplicates + count

    def _obey(self) -> None:
        if self.loop.day:
            self._requests.carry_out(self.loop.manager, self.loop.day)
        if self._inner:
            self._inner._obey()

    def checkpoint(self, position: Any, wait: bool = True) -> None:
        """Store all that has happened since the last checkpoint, and `position`, as one step.

        Unless `wait`, the files are written while the caller goes on, and a failure is raised by the next checkpoint.
        """
        self._settle()
        self._obey()
        sessions, transaction = [self], self._folder.begin()
        commit = self._stage(transaction, position)
        if inner := self._inner:
            sessions.append(inner)
            inner.finished, joined = self.finished if inner.day else None, inner._folder.begin()
            joined.join(transaction, commit)
            commit = inner._stage(joined, None)
        self._writing = self._writer.submit(commit)
        self.position = position
        if wait or any(each._requests.done for each in sessions):
            self._settle()
            for each in sessions:
                each._requests.clear()

    def _stage(self, transaction: Transaction, position: Any) -> Callable[[], None]:
        """Have the writer stage the files. Return what commits them."""
        loop, folder = self.loop, self._folder
        loop.matcher.post(loop.day)
        state = {"position": position, "loop": loop_state(loop, transaction), "requests": self._requests.done}
        entries = loop.journal.drain()
        # The manifest, with its closing table, is worked out while the files are written.
        staged = self._writer.submit(folder.stage, transaction, entries, state["loop"])
        records = [each.stage(transaction) for each in (self.tape, self.behaviour) if each]
        # A copy, since the loop will go on changing its own.
        state = orjson.loads(to_json(state | {"manifest": self._manifest(entries.decisions)}))

        def commit() -> None:
            for each in records:
                each.result()
            folder.commit(transaction, staged.result(), state)

        return commit

    def _settle(self) -> None:
        if self._writing:
            self._writing.result()

    def _manifest(self, new_decisions: list[dict[str, Any]]) -> dict[str, Any]:
        loop, vintages = self.loop, None
        if self.finished:
            stored = RunReader(self.path).decisions if (self.path / "run.json").exists() else []
            vintages = vintage_table(
                loop.ledger, loop.ledger.rule, loop.start, self.finished, [*stored, *new_decisions]
            ).to_dicts()
        return {
            **self._constant,
            "finished": bool(self.finished),
            "start": loop.start,
            "as_of": self.finished or (loop.day and loop.day - timedelta(1)),
            **standing(loop.manager),
            "features": {name: "categorical" if own else "numeric" for name, own in sorted(self.feature_kinds.items())},
            "totals": self.totals,
            **self.tape.manifest(),
            **(self.behaviour.manifest() if self.behaviour else {}),
            **self.notes,
            "vintages": vintages,
        }

    @property
    def writing(self) -> bool:
        """Whether another checkpoint would have to wait for the last one."""
        return bool(self._writing and not self._writing.done())

    @property
    def unsaved(self) -> bool:
        """Whether a decision, such as a person's approval, waits for a checkpoint."""
        return bool(self.loop.journal.entries.decisions or (self._inner and self._inner.unsaved))

    @property
    def day(self) -> date | None:
        """The first day of the open tick."""
        return self.loop.day

    @property
    def feature_kinds(self) -> dict[str, bool]:
        """For each feature: is it categorical?"""
        return self.loop.ledger.features.kinds

    @property
    def totals(self) -> dict[str, Any]:
        return self.loop.totals()

    @property
    def stored_scores(self) -> int:
        return sum(self._folder.parts(SCORES).sizes)

    def scores_since(self, count: int) -> pl.DataFrame:
        """The stored scores after the first `count`, in the order in which they were given."""
        frames = list(self._folder.parts(SCORES).frames(skip=count))
        return stacked(frames) if frames else pl.DataFrame()

    @property
    def champion_path(self) -> Path | None:
        """The file of the champion as of the last checkpoint."""
        name = self._folder.state and self._folder.state["manifest"]["champion"]
        return model_path(self.path, name) if name else None


def stored_progress(settings: RunSettings, source: dict[str, str]) -> tuple[bool, Any]:
    """Whether `settings.out` holds this very run, finished, and its last position. The ledger is not restored."""
    assert settings.out is not None
    if not (settings.out / STATE).exists():
        return False, None
    with closing(RunFolder(settings.out)) as folder, damage_named(settings.out / STATE):
        assert folder.state is not None
        _refuse_another_run(folder.state["manifest"], settings, source)
        if finished := bool(folder.state["manifest"]["finished"]):
            folder.verify()
        return finished, folder.state["position"]


def _refuse_another_run(manifest: dict[str, Any], settings: RunSettings, source: dict[str, str]) -> None:
    assert settings.out is not None
    refuse_changes(manifest["settings"], settings, settings.out)
    was, now = (each.get("fingerprint", each["name"]) for each in (manifest["source"], source))
    if was != now:
        raise InputError(
            f"{settings.out} holds a run of other data ({manifest['source']['name']}, as it was then). "
            f"Give a new --out; add --warm-start {settings.out} to continue from that run."
        )
