import json
import random
import time

import pytest
from kafka import KafkaProducer
from kafka.errors import KafkaConnectionError
from kafka.partitioner import murmur2

from connectors.kafka.access import Access
from connectors.kafka.address import Address
from connectors.kafka.cluster import Cluster, Partition
from connectors.kafka.reader import TopicReader
from connectors.kafka.writer import Writer
from tests.commands.live.clients import admin, create, read, read_json, send, wait_until

pytestmark = pytest.mark.xdist_group("kafka")


@pytest.fixture
def cluster(broker, topic):
    with Cluster(Address.parse(broker.url(topic)), Access()) as connected:
        yield connected


def drain(reader):
    reader.look()
    return [each for own in reader.drain() for each in zip(own.offsets, own.keys, own.payloads, strict=True)]


def test_reading_gives_what_the_client_s_consumer_gives(broker, topic, cluster):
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

    cluster.find(topic)
    for start in (0, 37):
        assert drain(TopicReader(cluster, [topic], {Partition(topic, 0): start})) == expected[start:]


def test_a_partition_added_later_is_read_from_its_beginning(broker, topic, cluster):
    create(broker, topic)
    send(broker, topic, [b"old"])
    cluster.find(topic)
    reader = TopicReader(cluster, [topic], {})
    assert drain(reader) == [(0, b"key", b"old")]
    with admin(broker) as client:
        client.create_partitions({topic: 2})
        wait_until(lambda: len(client.describe_topics([topic])[0]["partitions"]) == 2)
    send(broker, topic, [b"new"], partition=1)
    assert drain(reader) == [(0, b"key", b"new")]


def test_the_client_s_consumer_reads_what_is_written_where_its_producer_would_put_it(broker, topic, cluster):
    """The topic's limit is small, so batches are refused and split."""
    rng = random.Random(0)
    create(broker, topic, 5, **{"max.message.bytes": "30000"})
    keys = [rng.randbytes(rng.choice([0, 1, 2, 3, 4, 7, 70])) for _ in range(1500)]
    payloads = [
        b"%d " % number + rng.randbytes(rng.choice([0, 60, 9000 * (number % 50 == 0)])) for number in range(1500)
    ]
    headers = [[("é", b"%d" % number)] * (number % 3) for number in range(1500)]
    cluster.find(topic)
    Writer(cluster, topic).send(keys, payloads, headers)

    records = read(broker, topic)
    for number in range(5):
        own = [
            each for each in zip(keys, payloads, headers, strict=True) if (murmur2(each[0]) & 0x7FFFFFFF) % 5 == number
        ]
        assert [(each.key, each.value, each.headers) for each in records if each.partition == number] == own


def test_a_batch_whose_answer_was_lost_is_stored_once(broker, topic, cluster, monkeypatch):
    create(broker, topic)
    cluster.find(topic)
    writer, ask, lost = Writer(cluster, topic), cluster.ask_leaders, []

    def losing_the_first(*arguments):
        answers = ask(*arguments)
        if not lost:
            lost.append(answers)
            raise KafkaConnectionError
        return answers

    monkeypatch.setattr(cluster, "ask_leaders", losing_the_first)
    writer.send([b"a", b"b"], [b"1", b"2"])
    writer.send([b"c"], [b"3"])
    assert lost and [each.value for each in read(broker, topic)] == [b"1", b"2", b"3"]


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
