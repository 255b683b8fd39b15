"""A live run's speed against a bare kafka-python read, and its delay from send to score. The loans are simulated."""

import argparse
import subprocess
import sys
import threading
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import confluent_kafka
import numpy as np
import orjson
from kafka import KafkaConsumer, KafkaProducer, TopicPartition

import engine
from benchmarks.common import print_markdown, timed
from connectors.kafka.access import Access
from connectors.kafka.address import Address
from connectors.kafka.cluster import Cluster
from connectors.kafka.reader import TopicReader
from connectors.kafka.writer import Writer
from engine.commands.publish.publishing import publish
from engine.commands.publish.settings import PublishSettings
from replay.simulator import Book, simulate
from tests.commands.live.broker import Broker, missing_tools
from tests.commands.live.clients import create

PARTITIONS, RATE = 6, 1000
BARE = "bare kafka-python read"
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


def confluent_read(broker: Broker, topic: str, events: int) -> None:
    options = {"bootstrap.servers": broker.host(), "group.id": "benchmark", "enable.auto.commit": False}
    # By default it pauses for a second whenever its queue is full.
    consumer = confluent_kafka.Consumer(options | {"fetch.queue.backoff.ms": 5, "fetch.wait.max.ms": 20})
    consumer.assign([confluent_kafka.TopicPartition(topic, number, 0) for number in range(PARTITIONS)])
    while events > 0:
        events -= len([(each.key(), each.value()) for each in consumer.consume(min(events, 20_000), 0.1)])
    consumer.close()


def confluent_write(broker: Broker, topic: str, keys: list[bytes], messages: list[bytes]) -> None:
    options = {"bootstrap.servers": broker.host(), "enable.idempotence": True, "partitioner": "murmur2_random"}
    producer = confluent_kafka.Producer(options | {"queue.buffering.max.messages": 0})
    producer.list_topics(topic)
    for key, message in zip(keys, messages, strict=True):
        producer.produce(topic, message, key)
    producer.flush()


def own_read(broker: Broker, topic: str) -> tuple[list[Any], list[Any]]:
    with Cluster(Address.parse(broker.url(topic)), Access()) as cluster:
        cluster.find(topic)
        polls = list(TopicReader(cluster, [topic], {}).drain())
    return [key for each in polls for key in each.keys], [payload for each in polls for payload in each.payloads]


def own_write(broker: Broker, topic: str, keys: list[bytes], messages: list[bytes]) -> None:
    with Cluster(Address.parse(broker.url(topic)), Access()) as cluster:
        cluster.find(topic)
        writer = Writer(cluster, topic)
        for start in range(0, len(keys), 20_000):
            writer.send(keys[start : start + 20_000], messages[start : start + 20_000])


def throughput(broker: Broker, book: Book, folder: Path, repeats: int) -> None:
    """Each figure is the median of its repeats, which are taken in turn."""
    engine.run(book.loans.tail(100_000), policy="stm")  # So that no timing includes imports.
    seconds: dict[str, list[float]] = defaultdict(list)

    def measure(work: str, do: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        result, took = timed(partial(do, *arguments, **options))
        seconds[work].append(took)
        return result

    for turn in range(repeats):
        topic = f"book-{uuid.uuid4().hex[:8]}"
        for name in (topic, f"{topic}-scores", f"{topic}-own", f"{topic}-confluent"):
            create(broker, name, PARTITIONS)
        url, settings = broker.url(topic), PublishSettings(as_of=book.as_of)
        events = measure("`engine publish`", publish, book.loans, url, settings, lambda *_: None).events
        measure(BARE, bare_read, broker, topic, events)
        live = {"policy": "stm", "until_end": True, "report": False}
        for work, more in (
            ("`engine run --policy stm`", {"out": folder / f"history-{turn}"}),
            ("the same with `--scores-topic`", {"out": folder / topic, "scores_topic": f"{topic}-scores"}),
        ):
            assert measure(work, engine.run, url, **live, **more).totals["read"] == events
        messages = measure("reading alone, by the engine", own_read, broker, topic)
        measure("reading alone, by confluent-kafka", confluent_read, broker, topic, events)
        measure("writing alone, by the engine", own_write, broker, f"{topic}-own", *messages)
        measure("writing alone, by confluent-kafka", confluent_write, broker, f"{topic}-confluent", *messages)
    took = {work: np.median(own) for work, own in seconds.items()}
    print(f"{events:,} events\n")
    print_markdown(
        ("Work", "Events a second", "Share of the bare read"),
        [
            (work, f"{events / took[work]:,.0f}", f"{took[BARE] / took[work]:.0%}")
            for work in dict.fromkeys([BARE, *took])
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
    history, rows = folder / "history-0", []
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
    parser.add_argument("--loans", type=int, default=100_000, help="in the book")
    parser.add_argument("--repeats", type=int, default=3, help="of each timing")
    parser.add_argument("--seconds", type=float, default=8, help="how long to measure each delay; 0 for not at all")
    arguments = parser.parse_args()
    if missing := missing_tools():
        print(f"Skipped: Apache Kafka needs {' and '.join(missing)}.")
        return
    book = simulate(arguments.loans)
    with TemporaryDirectory() as scratch, Broker(scratch) as broker:
        throughput(broker, book, Path(scratch), arguments.repeats)
        if arguments.seconds:
            latency(broker, book, Path(scratch), arguments.seconds)


if __name__ == "__main__":
    main()
