import json
import random
import time

import pytest
from kafka import KafkaProducer

from connectors.kafka import bulk
from connectors.kafka.access import Access
from connectors.kafka.address import Address
from connectors.kafka.reader import TopicReader
from tests.commands.live.clients import admin, create, read, read_json, send, wait_until

pytestmark = pytest.mark.xdist_group("kafka")


def drain(reader):
    found = []
    reader.probe()
    while any(reader.lags().values()):
        messages = reader.poll()
        found += zip(messages.offsets, messages.keys, messages.payloads, strict=True)
    return found


def test_bulk_reading_gives_what_the_client_gives(broker, topic, monkeypatch):
    """Every codec, nulls, headers, lengths of one to three bytes, aborted transactions, and a start inside a batch."""
    rng = random.Random(0)
    create(broker, topic)
    for codec in (None, "gzip", "snappy", "lz4", "zstd"):
        options = {"compression_type": codec, "transactional_id": topic, "linger_ms": 50, "batch_size": 200_000}
        with KafkaProducer(bootstrap_servers=broker.host(), **options) as producer:
            producer.init_transactions()
            for end in (producer.commit_transaction, producer.abort_transaction):
                producer.begin_transaction()
                for _ in range(100):
                    value = rng.choice([None, b"", rng.randbytes(rng.choice([5, 63, 64, 9000]))])
                    key = rng.choice([b"", b"k" * 70, None if value else b"k"])
                    headers = rng.choice([[], [("trace", b"abc")]])
                    producer.send(
                        topic, value, key, headers, timestamp_ms=int(1000 * time.time()) - rng.randrange(10**6)
                    )
                producer.flush()
                end()
    expected = [(record.offset, record.key, record.value) for record in read(broker, topic)]
    assert len(expected) == 500

    splits, split = [], bulk._split
    monkeypatch.setattr(bulk, "_split", lambda *arguments: splits.append(1) or split(*arguments))
    for releases, start in ((bulk.TESTED_RELEASES, 0), (bulk.TESTED_RELEASES, 37), ((), 37)):
        splits.clear()
        monkeypatch.setattr(bulk, "TESTED_RELEASES", releases)
        with TopicReader(Address.parse(broker.url(topic)), Access(), {0: start}) as reader:
            assert drain(reader) == expected[start:]
        assert bool(splits) == bool(releases), "the installed kafka-python is not among bulk.TESTED_RELEASES"


def test_a_partition_added_later_is_read_from_its_beginning(broker, topic):
    create(broker, topic)
    send(broker, topic, [b"old"])
    with TopicReader(Address.parse(broker.url(topic)), Access(), {}) as reader:
        assert drain(reader) == [(0, b"key", b"old")]
        with admin(broker) as client:
            client.create_partitions({topic: 2})
            wait_until(lambda: len(client.describe_topics([topic])[0]["partitions"]) == 2)
        send(broker, topic, [b"new"], partition=1)
        assert wait_until(lambda: drain(reader)) == [(0, b"key", b"new")]


def test_publish_keys_by_loan_keeps_date_order_and_reports_bad_rows(broker, topic, cli, tmp_path):
    rows = [f"{number:03},2020-{number % 12 + 1:02}-{28 - number % 9},,2021-03-01,{number}" for number in range(60)]
    table, rejected = tmp_path / "loans.csv", tmp_path / "rejected.jsonl"
    table.write_text("\n".join(["ref,made,defaulted,closed,ltv", *rows, "bad,2020-05-01,2019-01-01,,1"]))
    flags = ["--id", "ref", "--originated", "made", "--rejected", rejected, "--json"]

    result = cli("publish", table, broker.url(topic), "--partitions", 3, "--rate", 1000, *flags)

    assert json.loads(result.stdout) | {"topic": 0} == {
        "topic": 0,
        "partitions": 3,
        "events": 120,
        "rejected": 1,
        "after_as_of": 0,
        "as_of": "2021-03-01",
    }
    assert "row 62" in result.stderr and json.loads(rejected.read_text())["position"] == 62
    records = read(broker, topic)
    assert all(record.key.decode() == json.loads(record.value)["loan_id"] for record in records)
    assert len({(record.key, record.partition) for record in records}) == 60
    for partition in range(3):
        days = [json.loads(record.value)["date"] for record in records if record.partition == partition]
        assert days and days == sorted(days)

    again = cli("publish", table, broker.url(topic), "--partitions", 2, *flags)
    assert again.exit_code == 2 and "number of partitions is 3" in again.stderr
    assert len(read_json(broker, topic)) == 120
