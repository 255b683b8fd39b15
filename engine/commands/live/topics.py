"""The checks that every live process makes of its topics before it starts."""

import logging
from typing import Any

from connectors.errors import InputError
from connectors.kafka.cluster import MAX_MESSAGE_BYTES, Cluster, Topic
from connectors.kafka.errors import TopicGone
from connectors.kafka.topics import ensure_topic, find_topic, is_compacted
from engine.core.settings.base import flag

log = logging.getLogger(__name__)

DEFAULT_GROUP = "vintage-engine"
Outputs = dict[str, str | None]


def check_uses(sources: list[str], outputs: Outputs) -> None:
    """`outputs` are the settings that name topics to write."""
    uses = dict.fromkeys(sources, "the source")
    for setting, topic in outputs.items():
        if topic in uses:
            raise InputError(f"'{topic}' is both {uses[topic]} and {flag(setting)}. Give each a topic of its own.")
        if topic:
            uses[topic] = flag(setting)


def source_topics(cluster: Cluster) -> list[Topic]:
    return [find_topic(cluster, name) for name in cluster.address.topics]


def compacted_sources(cluster: Cluster) -> list[str]:
    names = [name for name in cluster.address.topics if is_compacted(cluster, name)]
    for name in names:
        log.warning(
            "The topic '%s' is compacted, so Kafka keeps only the last message of each key. Where the key is the "
            "loan's id, an outcome wipes out its loan's origination before it is read: defaults are lost, and PDs "
            "come out too low. Set the topic's cleanup.policy to delete.",
            name,
        )
    return names


def ensure_outputs(cluster: Cluster, outputs: Outputs, known: dict[str, str | None]) -> set[str]:
    """Find or create the topics to write, and note their ids in `known`. One that is there is never created again.

    Give the names of those that somebody has made again.
    """
    widest = max(len(cluster.topics[name].leaders) for name in cluster.address.topics)
    shapes: dict[str, dict[str, Any]] = {
        "scores_topic": {"partitions": widest},
        "dead_letter_topic": {"max_message_bytes": MAX_MESSAGE_BYTES},
        # Compaction keeps the newest model for ever, however long ago it was sent.
        "models_topic": {"partitions": 1, "cleanup_policy": "compact", "max_message_bytes": MAX_MESSAGE_BYTES},
    }
    made_again = set()
    for setting, name in outputs.items():
        if name is None:
            continue
        if name in known and not cluster.find(name):
            raise TopicGone(name, made_again=False)
        topic = ensure_topic(cluster, name, **shapes[setting])
        if known.get(name) and topic.id and known[name] != topic.id:
            log.warning("The topic '%s' was deleted and made again. What was sent to it before is not resent.", name)
            made_again.add(name)
        known[name] = topic.id
    return made_again


def advice_for_output(fault: TopicGone) -> TopicGone:
    if fault.made_again:
        return fault.advised("What had been sent to it is gone. The same command goes on, into the new topic.")
    return fault.advised("The engine does not bring a deleted topic back. Create it, and the same command goes on.")
