"""Looking topics up, and making them."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from kafka import KafkaAdminClient, errors

from connectors.errors import EngineError, InputError, suggestion
from connectors.kafka.access import Access
from connectors.kafka.address import Address
from connectors.kafka.errors import explained

MAX_MESSAGE_BYTES = 64 * 2**20
_BROKER_DEFAULT = -1


@dataclass(frozen=True)
class Topic:
    """`id` differs between a topic and a later one of the same name. Brokers before Kafka 2.8 give none."""

    id: str | None
    partitions: int


def client_options(address: Address, access: Access) -> dict[str, Any]:
    """What every client is made with."""
    return {
        "bootstrap_servers": list(address.brokers),
        "client_id": "vintage-engine",
        "bootstrap_timeout_ms": 1000 * access.answer_seconds,
        "reconnect_backoff_max_ms": 1000,
        **access.client_options(),
    }


def find_topic(address: Address, access: Access) -> Topic:
    with _admin(address, access) as admin:
        topic = _describe(admin, address.topic)
        if topic is None:
            advice = suggestion(address.topic, admin.list_topics()) or " Create it, or fill it with `engine publish`."
            raise InputError(f"There is no topic '{address.topic}' at {address.cluster}.{advice}")
        return topic


def ensure_topic(address: Address, access: Access, partitions: int | None = None, **configs: Any) -> Topic:
    """Find a topic, or create it. Underscores in the names of `configs` stand for dots."""
    with _admin(address, access) as admin:
        if topic := _describe(admin, address.topic):
            return topic
        wanted = {
            "num_partitions": partitions or _BROKER_DEFAULT,
            "configs": {name.replace("_", "."): str(value) for name, value in configs.items()},
        }
        try:
            with suppress(errors.TopicAlreadyExistsError):
                admin.create_topics({address.topic: wanted})
        except errors.BrokerResponseError as error:
            raise EngineError(f"Cannot create the topic '{address.topic}' ({error}). Create it first.") from error
        admin.wait_for_topics([address.topic], timeout_ms=30_000)
    return find_topic(address, access)


@contextmanager
def _admin(address: Address, access: Access) -> Iterator[KafkaAdminClient]:
    with explained(address), KafkaAdminClient(**client_options(address, access)) as admin:
        yield admin


def _describe(admin: KafkaAdminClient, name: str) -> Topic | None:
    (found,) = admin.describe_topics([name])
    error = errors.for_code(found["error_code"])
    if error is errors.UnknownTopicOrPartitionError:
        return None
    if error is not errors.NoError:
        raise error(name)
    return Topic(found.get("topic_id"), len(found["partitions"]))
