"""Plain kafka-python clients, which share no code with the product's."""

import json
import time

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition


def admin(broker):
    return KafkaAdminClient(bootstrap_servers=broker.host())


def create(broker, topic, partitions=1, **configs):
    with admin(broker) as client:
        client.create_topics({topic: {"num_partitions": partitions, "configs": configs}}, wait_for_metadata=True)


def send(broker, topic, values, partition=0, **options):
    with KafkaProducer(bootstrap_servers=broker.host(), linger_ms=20, **options) as producer:
        encoded = [json.dumps(value).encode() if isinstance(value, dict) else value for value in values]
        sent = [producer.send(topic, value, b"key", partition=partition) for value in encoded]
        producer.flush()
        return [message.get().offset for message in sent]


def read(broker, topic):
    """Every committed record of a topic."""
    options = {"isolation_level": "read_committed", "auto_offset_reset": "earliest", "fetch_max_wait_ms": 20}
    with KafkaConsumer(bootstrap_servers=broker.host(), **options) as consumer:
        partitions = [TopicPartition(topic, number) for number in consumer.partitions_for_topic(topic)]
        if not partitions:
            return []
        consumer.assign(partitions)
        records = []
        for partition, end in consumer.end_offsets(partitions).items():
            while consumer.position(partition) < end:
                records += [record for batch in consumer.poll(100, 100_000).values() for record in batch]
        return records


def read_json(broker, topic):
    return [json.loads(record.value) for record in read(broker, topic)]


def wait_until(condition, *processes, seconds=120):
    """Wait for something that these processes should bring about, and fail at once if one of them dies."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        for process in processes:
            assert process.poll() is None, process.log.read_text()
        assert time.monotonic() < deadline, "\n".join(["timed out", *(each.log.read_text() for each in processes)])
        time.sleep(0.05)
    return result
