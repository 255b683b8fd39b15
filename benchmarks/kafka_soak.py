"""Kill a live run 1,000 times, among other mishaps, and compare it with its file's replay. The loans are simulated.

Each round has its own seed, book and topics. A killed process is forked from one that has done its imports, so the
kills fall in its work and not in Python's start.
"""

import argparse
import json
import logging
import multiprocessing
import os
import random
import signal
import sys
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl
from confluent_kafka import Producer

import engine
from benchmarks.common import print_markdown
from connectors.kafka.access import Access
from connectors.kafka.address import Address
from connectors.kafka.batches import AS_OF_HEADER
from connectors.kafka.cluster import Cluster
from connectors.messages.encoding import encode_events
from engine.commands.publish.settings import PublishSettings
from engine.commands.sources import open_source
from replay.simulator import simulate
from tests.commands.live.broker import Broker, missing_tools
from tests.commands.live.clients import admin, create, read_json

ROUNDS, KILLS = 20, 50
FEATURES = ("credit_score", "ltv", "dti", "state")
SETTINGS: dict[str, Any] = {"policy": "stm", "every": 3, "horizon": 6, "window": 6, "report": False}
JUNK = (b"not json", b"", None, b'{"type": "sold"}', b"\0\0\0\0\1x")
# The longest that a process may take to store what it was sent.
PATIENCE = 90

FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload(
    [
        *("engine.commands.run.running", "engine.commands.live.training", "replay.simulator.book", "benchmarks.common"),
        *("tests.commands.live.broker", "confluent_kafka", "river.drift", "scipy.stats", "filelock", "encodings.idna"),
    ]
)


def follow(url: str, log: Path, settings: dict[str, Any]) -> None:
    os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND), 2)
    engine.run(url, **settings)


class Producers:
    """Sends a book a month at a time, with mishaps. `counts` says what was sent, and how many of each mishap."""

    def __init__(self, broker: Broker, topic: str, rng: random.Random, counts: Counter[str]) -> None:
        self._broker, self._topic, self._rng, self._counts = broker, topic, rng, counts
        self._partitions = rng.choice([1, 2, 3])
        create(broker, topic, self._partitions)
        self._open_on: int | None = None
        self.connect()

    def connect(self) -> None:
        options = {"bootstrap.servers": self._broker.host(), "enable.idempotence": True, "linger.ms": 1, "log_level": 0}
        self._plain = Producer(options)
        self._careful = Producer(options | {"transactional.id": self._topic, "transaction.timeout.ms": 600_000})
        # Asked at once, since the client would otherwise take a second to find the topic.
        for producer in (self._plain, self._careful):
            producer.list_topics(self._topic, PATIENCE)
        self._careful.init_transactions(PATIENCE)

    def _deliver(self, messages: Iterable[tuple[Producer, int, bytes | None]], headers: Any = None) -> None:
        faults = []
        for producer, partition, message in messages:
            producer.produce(
                self._topic, message, b"key", partition, lambda fault, _: faults.append(fault), headers=headers
            )
        if self._plain.flush(PATIENCE) or self._careful.flush(PATIENCE) or any(faults):
            raise RuntimeError(f"The soak could not send its messages: {set(faults)}")

    @property
    def hiding(self) -> bool:
        return self._open_on is not None

    def commit(self) -> None:
        if self.hiding:
            self._careful.commit_transaction()
        self._open_on = None

    def send(self, messages: list[bytes | None], headers: Any = None, partition: int | None = None) -> None:
        """A month is on the broker before the next is begun, so the stream as a whole is in order."""
        for _, month in groupby(messages, lambda each: each and each.partition(b'"date":"')[2][:7]):
            chosen = (
                (self._rng.randrange(self._partitions) if partition is None else partition, each) for each in month
            )
            self._deliver(
                ((self._careful if own == self._open_on else self._plain, own, each) for own, each in chosen), headers
            )
        self._counts["messages"] += len(messages)

    def mishap(self, template: bytes) -> None:
        rng, luck = self._rng, self._rng.random()

        def invented(day: str | None = None) -> bytes:
            event = json.loads(template) | {"loan_id": f"invented-{rng.random()}"}
            return json.dumps(event | {"date": day or event["date"]}).encode()

        if self.hiding and luck < 0.5:
            self.commit()
        elif not self.hiding and luck < 0.12:
            self._careful.begin_transaction()
            self._open_on = rng.randrange(self._partitions)
            self._counts["open transactions"] += 1
        elif not self.hiding and luck < 0.2:
            self._careful.begin_transaction()
            self._deliver([(self._careful, rng.randrange(self._partitions), invented())])
            self._careful.abort_transaction()
            self._counts["aborted transactions"] += 1
        elif luck < 0.26 and not self.hiding and self._partitions < 6:
            self._partitions += 1
            with admin(self._broker) as client:
                client.create_partitions({self._topic: self._partitions})
                while len(client.describe_topics([self._topic])[0]["partitions"]) < self._partitions:
                    time.sleep(0.02)
            self.connect()
            self._counts["added partitions"] += 1
        elif luck > 0.9:
            wild = [invented(rng.choice(["2019-06-01", "2099-01-01"]))] * rng.choice([1, 3, 6])
            self.send([each.replace(b"invented", b"wild%d" % n) for n, each in enumerate(wild)], partition=0)
            self._counts["wild dates"] += len(wild)
        elif luck > 0.65:
            self.send(junk := rng.sample(JUNK, 2))
            self._counts["bad messages"] += len(junk)


class Round:
    def __init__(self, broker: Broker, folder: Path, seed: int) -> None:
        self.counts = Counter[str]()
        self._broker, self._folder, self._seed, self._rng = broker, folder, seed, random.Random(seed)
        self._topic = f"soak-{seed}-{uuid.uuid4().hex[:8]}"
        self._out, self._log = folder / "live", folder / "live.log"
        self._pace = 0.5

    def play(self, kills: int, restart: Callable[[], None]) -> list[str]:
        """What differs from the replay: nothing, if all is well."""
        book = simulate(3_000, drift="abrupt", years=3, default_rate=0.2, seed=self._seed)
        loans = book.loans.select("loan_id", "originated", "defaulted", "closed", *FEATURES)
        engine.run(loans, **SETTINGS, as_of=book.as_of, out=self._folder / "file")
        batches = open_source(loans, PublishSettings(as_of=book.as_of)).batches()
        *messages, last = (message for _, events in batches for message in encode_events(events)[1])
        producers = Producers(self._broker, self._topic, self._rng, self.counts)
        template, restart_at = messages[0], self._rng.randrange(kills // 4, kills)

        while (left := kills - self.counts["kills"]) > 0:
            own, messages = messages[: len(messages) // (left + 1)], messages[len(messages) // (left + 1) :]
            template = next((each for each in own if b"features" in each), template)
            cut = self._rng.randrange(len(own) + 1)
            producers.mishap(template)
            producers.send(own[:cut])
            if self.counts["kills"] == restart_at and not self.counts["broker restarts"]:
                self._under_a_restart(producers, restart, own[cut:])
            else:
                self._under_a_kill(producers, own[cut:])
        producers.send(messages)
        producers.send([last], [(AS_OF_HEADER, book.as_of.isoformat().encode())])
        producers.commit()
        self._end(self._start(until_end=True))
        return self._differences()

    def _start(self, **more: Any) -> Any:
        live = {"out": self._out, "scores_topic": f"{self._topic}-scores", "checkpoint_every": 0.02, "idle": 0.03}
        process = FORKS.Process(target=follow, args=(self._broker.url(self._topic), self._log, SETTINGS | live | more))
        process.daemon = True
        process.start()
        return process

    def _under_a_kill(self, producers: Producers, messages: list[Any]) -> None:
        before, nightly = self._received(), self._rng.random() < 0.15
        process, began = self._start(until_end=nightly), time.monotonic()
        producers.send(messages)
        if self.counts["kills"] % 5 == 0 and not nightly and not producers.hiding:
            # The moments follow the machine's pace: how long it takes to store and send what there is.
            self._wait(process, lambda: self._received() == self.counts["messages"])
            self._pace = time.monotonic() - began
            process.join(self._rng.uniform(0, self._pace / 4))
        else:
            process.join(max(0, began + self._rng.uniform(0.2, 1.6) * self._pace - time.monotonic()))
        process.kill()
        if self._end(process, -signal.SIGKILL, *([0] if nightly else [])) == 0:
            self.counts["nightly runs"] += 1
            return
        self.counts["kills"] += 1
        self.counts["kills after a new checkpoint"] += self._received() > before
        self.counts["kills inside a checkpoint"] += any((self._out / "checkpoint").glob("staged-*"))
        self.counts["kills with scores uncommitted"] += self._has_open_scores()

    def _under_a_restart(self, producers: Producers, restart: Callable[[], None], messages: list[Any]) -> None:
        process = self._start()
        self._wait(process, lambda: self._received() == self.counts["messages"] or producers.hiding)
        time.sleep(2 * self._pace * producers.hiding)
        producers.send(messages)
        producers.commit()
        restart()
        producers.connect()
        producers.send([JUNK[0]])
        self.counts.update(["broker restarts", "bad messages"])
        self._wait(process, lambda: self._received() == self.counts["messages"])
        process.terminate()
        self._end(process)

    def _wait(self, process: Any, condition: Callable[[], bool]) -> None:
        deadline = time.monotonic() + PATIENCE
        while not condition():
            if not process.is_alive() or time.monotonic() > deadline:
                process.kill()
                raise RuntimeError(f"Round {self._seed} got no further:\n{self._log.read_text()[-3000:]}")
            time.sleep(0.02)

    def _end(self, process: Any, *expected: int) -> int:
        process.join(PATIENCE)
        if process.exitcode not in (expected or (0,)):
            process.kill()
            raise RuntimeError(f"Round {self._seed} ended with {process.exitcode}:\n{self._log.read_text()[-3000:]}")
        return process.exitcode

    def _received(self) -> int:
        if not (self._out / "run.json").exists():
            return 0
        totals = json.loads((self._out / "run.json").read_text())["totals"]
        return totals["read"] + totals["waiting"]

    def _has_open_scores(self) -> bool:
        with Cluster(Address.parse(self._broker.url(self._topic)), Access()) as cluster:
            partitions = topic.partitions if (topic := cluster.find(f"{self._topic}-scores")) else []
            return cluster.offsets(partitions, "committed") != cluster.offsets(partitions, "written")

    def _differences(self) -> list[str]:
        folders = self._out, self._folder / "file"
        live, replayed = map(engine.open_run, folders)
        sent = pl.DataFrame(read_json(self._broker, f"{self._topic}-scores"), infer_schema_length=None)
        sent = sent.with_columns(pl.col("originated").str.to_date()).sort("originated", "loan_id")
        models = [{path.name: path.read_bytes() for path in (each / "models").iterdir()} for each in folders]
        expected = replayed.totals | {"rejected": self.counts["bad messages"], "waiting": self.counts["wild dates"]}
        expected["read"] += self.counts["bad messages"]
        self.counts.update(scores=live.scores.height, rebuilds=live.totals["rebuilds"])
        checks = {
            "the replay has scores and rebuilds": replayed.scores["pd"].count() > 1000 and len(models[1]) > 3,
            "scores": live.scores.equals(replayed.scores),
            "each score once on the topic": sent.equals(replayed.scores),
            "models": models[0] == models[1],
            "decisions": len({(each / "decisions.jsonl").read_text() for each in folders}) == 1,
            f"totals ({live.totals} for {expected})": live.totals == expected,
            "no false alarm of another history": "The topic '" not in self._log.read_text()
            and "Another process" not in self._log.read_text(),
        }
        return [name for name, holds in checks.items() if not holds]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", type=int, nargs="*", help=f"the rounds to play; by default 0 to {ROUNDS - 1}")
    parser.add_argument("--kills", type=int, default=KILLS, help="in each round")
    arguments = parser.parse_args()
    if missing := missing_tools():
        print(f"Skipped: Apache Kafka needs {' and '.join(missing)}.")
        return
    logging.disable(logging.WARNING)
    counts, failed = Counter[str](), 0
    with ExitStack() as held:
        broker = held.enter_context(Broker(held.enter_context(TemporaryDirectory())))
        for seed in arguments.seeds or range(ROUNDS):
            began = time.monotonic()
            with TemporaryDirectory() as folder:
                played = Round(broker, Path(folder), seed)
                differences = played.play(arguments.kills, broker.restart)
            counts, failed = counts + played.counts, failed + bool(differences)
            verdict = f"differs in: {'; '.join(differences)}" if differences else "equal to the replay"
            print(f"Round {seed}, {time.monotonic() - began:.0f} s: {verdict}", flush=True)
    print_markdown(("What", "How many"), [(name, f"{count:,}") for name, count in sorted(counts.items())])
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
