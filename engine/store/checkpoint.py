"""A loop's state, to and from the run folder. The ledger is not part of it: its files only grow, and are read again."""

from dataclasses import asdict
from datetime import date
from typing import Any

from connectors.events import Events
from engine.loop.book.encoding import encode_loans, encode_outcomes, stored_loans
from engine.loop.book.features import narrow_arrays
from engine.loop.book.outcome_matching import repost
from engine.loop.journal import Totals
from engine.loop.loop import Loop
from engine.store.folder import RunFolder
from engine.store.parquet import read_frame, write_frame
from engine.store.parts import LOANS, OUTCOMES, with_features, without_features
from engine.store.transaction import CHECKPOINT, Transaction
from policies import Alarm
from replay.backlog import NOTHING, joined


def loop_state(loop: Loop, transaction: Transaction) -> dict[str, Any]:
    """The state as JSON data. Events that still wait are staged as files, which it names."""
    ahead = joined(loop.backlog.batches())
    waiting = {
        "loans": with_features(ahead.loans, ahead.features),
        "outcomes": ahead.outcomes,
        "unmatched": loop.matcher.waiting,
    }
    held = {key: f"{key}-{transaction.number}.parquet" for key, frame in waiting.items() if frame.height}
    for key, name in held.items():
        write_frame(transaction.path(f"{CHECKPOINT}/{name}"), waiting[key])
    return {
        "day": loop.day,
        "start": loop.start,
        "first_row": loop.first_row,
        "alarms": [asdict(alarm) for alarm in loop.alarms],
        "totals": asdict(loop.journal.totals),
        "steward": loop.manager.state(),
        "monitor": loop.monitor.state(),
        "held": held,
        **loop.lending.state(),
    }


def restore(loop: Loop, state: dict[str, Any], folder: RunFolder) -> None:
    loop.day, loop.start = (state[key] and date.fromisoformat(state[key]) for key in ("day", "start"))
    loop.first_row = state["first_row"]
    loop.alarms = [Alarm(**each | {"day": date.fromisoformat(each["day"])}) for each in state["alarms"]]
    loop.journal.totals = Totals(**state["totals"])
    loop.manager.restore(state["steward"], folder.version, folder.cross_fitted)
    loop.lending.restore(state, folder.version)
    loop.monitor.restore(state["monitor"])
    _restore_ledger(loop, folder)
    held = {key: read_frame(folder.path / CHECKPOINT / name) for key, name in state["held"].items()}
    loans, features = without_features(held.get("loans", NOTHING.loans))
    loop.backlog.add(Events(loans, features, held.get("outcomes", NOTHING.outcomes)))
    unmatched = held.get("unmatched", NOTHING.outcomes)
    loop.matcher.add(unmatched, encode_outcomes(unmatched))


def _restore_ledger(loop: Loop, folder: RunFolder) -> None:
    ledger = loop.ledger
    ledger.expect(sum(folder.parts(LOANS).sizes))
    for stored in folder.parts(LOANS).frames():
        loans, features = without_features(stored.rechunk())
        features = features.drop(column.name for column in features if not column.count())
        arrays = encode_loans(stored_loans(loans), loop.settings.seed)
        ledger.index.enter(arrays["digest"])
        ledger.add(arrays | {"pd": loans["pd"].to_numpy()}, narrow_arrays(features))
        loop.lending.enter(loans)
    for posted in folder.parts(OUTCOMES).frames():
        repost(ledger, posted)
