"""Looking topics up, and making them."""

from contextlib import suppress
from typing import Any

from kafka import KafkaAdminClient, errors
from kafka.protocol.admin import DescribeConfigsRequest

from connectors.errors import EngineError, InputError, suggestion
from connectors.kafka.cluster import Cluster, Topic, client_options
from connectors.kafka.errors import explained

_BROKER_DEFAULT = -1
_TOPIC_RESOURCE = 2


def find_topic(cluster: Cluster, name: str) -> Topic:
    if topic := cluster.find(name):
        return topic
    advice = suggestion(name, cluster.names()) or " Create it, or fill it with `engine publish`."
    raise InputError(f"There is no topic '{name}' at {cluster.address.cluster}.{advice}")


def ensure_topic(cluster: Cluster, name: str, partitions: int | None = None, **configs: Any) -> Topic:
    """Find a topic, or create it. Underscores in the names of `configs` stand for dots."""
    if topic := cluster.find(name):
        return topic
    wanted = {
        "num_partitions": partitions or _BROKER_DEFAULT,
        "configs": {key.replace("_", "."): str(value) for key, value in configs.items()},
    }
    options = client_options(cluster.address, cluster.access)
    with (
        explained(cluster.address.sibling(name)),
        KafkaAdminClient(**options, bootstrap_timeout_ms=1000 * cluster.access.answer_seconds) as admin,
    ):
        try:
            with suppress(errors.TopicAlreadyExistsError):
                admin.create_topics({name: wanted})
        except errors.BrokerResponseError as error:
            raise EngineError(f"Cannot create the topic '{name}' ({error}). Create it first.") from error

    def made() -> Topic:
        if topic := cluster.find(name):
            return topic
        raise errors.UnknownTopicOrPartitionError(name)

    return cluster.retrying(made, cluster.access.answer_seconds, name)


def is_compacted(cluster: Cluster, name: str) -> bool:
    """False too if this login may not read the topic's settings."""
    wanted = DescribeConfigsRequest.DescribeConfigsResource(_TOPIC_RESOURCE, name, ["cleanup.policy"])
    (found,) = cluster.retrying(lambda: cluster.ask(DescribeConfigsRequest(resources=[wanted])), topic=name).results
    return any("compact" in (setting.value or "") for setting in found.configs)
