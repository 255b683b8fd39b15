"""The checks that every live process makes of its topics before it starts."""

from connectors.errors import InputError
from connectors.kafka.access import Access
from connectors.kafka.address import Address
from connectors.kafka.probe import probe
from connectors.kafka.topics import Topic, find_topic
from engine.core.settings.base import flag

DEFAULT_GROUP = "vintage-engine"


def checked_source(address: Address, access: Access, **outputs: str | None) -> Topic:
    """The topic to read. `outputs` are the settings that name topics to write."""
    uses = {address.topic: "the source"}
    for setting, topic in outputs.items():
        if topic in uses:
            raise InputError(f"'{topic}' is both {uses[topic]} and {flag(setting)}. Give each a topic of its own.")
        if topic:
            uses[topic] = flag(setting)
    probe(address, access)
    return find_topic(address, access)
