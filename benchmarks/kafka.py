"""A live run's speed against a bare kafka-python read, and its delay from send to score. The loans are simulated."""

import argparse
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import orjson
from kafka import KafkaConsumer, KafkaProducer, TopicPartition

import engine
from benchmarks.common import print_markdown, timed
from connectors.messages.encoding import encode_events
from engine.commands.publish.publishing import publish
from engine.commands.publish.settings import PublishSettings
from engine.commands.sources import open_source
from replay.simulator import Book, simulate
from tests.commands.live.broker import Broker, missing_tools
from tests.commands.live.clients import create

PARTITIONS, RATE = 6, 1000
OUTCOMES = ("loan_id", "originated", "defaulted", "closed", "resolved", "lgd")


def consumer_of(broker: Broker, topic: str, **options: object) -> KafkaConsumer:
    """A consumer with the options that make it fastest."""
    consumer = KafkaConsumer(
        bootstrap_servers=broker.host(), auto_offset_reset="earliest", metrics_enabled=False, **options
    )
    consumer.assign([TopicPartition(topic, number) for number in range(PARTITIONS)])
    return consumer


def bare_read(broker: Broker, topic: str, events: int) -> None:
    """Fetch every message, and look at none."""
    with consumer_of(broker, topic) as consumer:
        while events > 0:
            events -= sum(map(len, consumer.poll(100).values()))


def fill(broker: Broker, topic: str, book: Book, folder: Path) -> int:
    """Send the messages of `engine publish` through Kafka's Java producer, which is quicker. Give their number."""
    events = 0
    with (folder / "messages").open("w+b") as lines:
        for _, batch in open_source(book.loans, PublishSettings(as_of=book.as_of)).batches():
            lines.writelines(b"%b\t%b\n" % pair for pair in zip(*encode_events(batch), strict=True))
            events += len(batch)
        lines.seek(0)
        create(broker, topic, PARTITIONS)
        options = ["--property", "parse.key=true", "--batch-size", 2**18, "--timeout", 20]
        broker.console_producer(topic, lines, *options)
    return events


def throughput(broker: Broker, small: Book, large: Book, folder: Path) -> None:
    settings = PublishSettings(partitions=PARTITIONS, as_of=small.as_of)
    sent, publishing = timed(lambda: publish(small.loans, broker.url("small"), settings, lambda *_: None))
    events = {"small": sent.events, "large": fill(broker, "large", large, folder)}
    bare = {topic: timed(partial(bare_read, broker, topic, count))[1] for topic, count in events.items()}
    engine.run(small.loans.gather_every(2), policy="stm")  # So that no timing includes imports.

    def live(topic: str, name: str, **options: Any) -> float:
        given = {"policy": "stm", "as_of": large.as_of, "until_end": True, "report": False, "out": folder / name}
        run, seconds = timed(lambda: engine.run(broker.url(topic), **given, **options))
        assert run.totals["read"] == events[topic]
        return seconds

    rows = [
        ("large", "bare kafka-python read", bare["large"]),
        ("large", "`engine run --policy stm`", live("large", "large")),
        ("small", "bare kafka-python read", bare["small"]),
        ("small", "`engine run --policy stm`", live("small", "history")),
        ("small", "the same with `--scores-topic`", live("small", "sending", scores_topic="small-scores")),
        ("small", "`engine publish`", publishing),
    ]
    print_markdown(
        ("Events", "Work", "Events a second", "Share of the bare read"),
        [
            (f"{events[topic]:,}", work, f"{events[topic] / took:,.0f}", f"{bare[topic] / took:.0%}")
            for topic, work, took in rows
        ],
    )


@contextmanager
def running(*arguments: object) -> Iterator[None]:
    with subprocess.Popen([sys.executable, "-m", "engine", *map(str, arguments)], stdout=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.terminate()


def watch(broker: Broker, topic: str, isolation: str, count: int, arrivals: dict[str, float]) -> None:
    deadline = time.monotonic() + 60 + count / RATE
    with consumer_of(broker, topic, isolation_level=isolation) as consumer:
        while len(arrivals) < count and time.monotonic() < deadline:
            batches, now = consumer.poll(100).values(), time.perf_counter()
            arrivals.update({record.key.decode(): now for batch in batches for record in batch})


def delays(broker: Broker, topic: str, messages: list[bytes], isolations: list[str]) -> list[np.ndarray]:
    """Milliseconds from each send to its score's arrival at a reader of each kind. The first message warms up."""
    arrivals: list[dict[str, float]] = [{} for _ in isolations]
    readers = [
        threading.Thread(target=watch, args=(broker, f"{topic}-scores", isolation, len(messages), seen))
        for isolation, seen in zip(isolations, arrivals, strict=True)
    ]
    for reader in readers:
        reader.start()
    sent = []
    with KafkaProducer(bootstrap_servers=broker.host(), metrics_enabled=False) as producer:
        producer.send(topic, messages[0], b"0")
        while not all(arrivals) and readers[0].is_alive():
            time.sleep(0.05)
        began = time.perf_counter()
        for number, message in enumerate(messages[1:], 1):
            time.sleep(max(0, began + number / RATE - time.perf_counter()))
            # Timed from when it was due, so that a sender that falls behind hides nothing.
            sent.append(began + number / RATE)
            producer.send(topic, message, str(number).encode())
    for reader in readers:
        reader.join()
    return [1000 * (np.array([seen[str(n)] for n in range(1, len(messages))]) - sent) for seen in arrivals]


def latency(broker: Broker, book: Book, folder: Path, seconds: float) -> None:
    loans = book.loans.drop(OUTCOMES).tail(int(seconds * RATE) + 1).iter_rows(named=True)
    event = {"type": "originated", "date": book.as_of}
    messages = [orjson.dumps(event | {"loan_id": str(n), "features": features}) for n, features in enumerate(loans)]
    history, rows = folder / "history", []
    training = ["run", broker.url("training"), "--warm-start", history, "--out", folder / "live", "--no-report"]
    for name, command, isolations in (
        ("training", training, ["read_uncommitted", "read_committed"]),
        ("worker", ["score", history, broker.url("worker")], ["read_committed"]),
    ):
        for topic in (name, f"{name}-scores"):
            create(broker, topic, PARTITIONS)
        with running(*command, "--scores-topic", f"{name}-scores"):
            for isolation, taken in zip(isolations, delays(broker, name, messages, isolations), strict=True):
                rows.append((name, f"`{isolation}`", *(f"{ms:,.0f} ms" for ms in np.percentile(taken, [50, 99]))))
    print(f"From send to score, at {RATE:,} new loans a second for {seconds:g} seconds\n")
    print_markdown(("Scored by", "Reader", "Median", "99th percentile"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loans", type=int, default=1_000_000, help="in the large book; the small has a tenth")
    parser.add_argument("--seconds", type=float, default=8, help="how long to measure each delay")
    arguments = parser.parse_args()
    if missing := missing_tools():
        print(f"Skipped: Apache Kafka needs {' and '.join(missing)}.")
        return
    small, large = simulate(arguments.loans // 10), simulate(arguments.loans)
    with TemporaryDirectory() as scratch, Broker(scratch) as broker:
        throughput(broker, small, large, Path(scratch))
        latency(broker, small, Path(scratch), arguments.seconds)


if __name__ == "__main__":
    main()
