"""Where a topic is: kafka://HOST:PORT/TOPIC."""

import re
from dataclasses import dataclass, replace
from typing import Self

from connectors.errors import InputError

SCHEME = "kafka://"
DEFAULT_PORT = 9092

_BROKER = re.compile(r"(?P<host>[\w.-]+|\[[0-9a-f:.]+\])(?::(?P<port>\d{1,5}))?", re.ASCII | re.IGNORECASE)
_NAME = re.compile(r"(?!\.\.?$)[\w.-]{1,200}", re.ASCII)
_FORM = "Write kafka://HOST:PORT/TOPIC, with commas between brokers if there are several."


def is_topic(source: object) -> bool:
    return isinstance(source, str) and source.strip().lower().startswith(SCHEME)


def checked_name(name: str) -> str:
    if not _NAME.fullmatch(name):
        raise ValueError("a Kafka name is 1 to 200 letters, digits, dots, hyphens and underscores")
    return name


@dataclass(frozen=True)
class Address:
    """A topic, or several with commas between them, and the brokers to ask.

    >>> Address.parse("kafka://one,two:9093/loans")
    Address(brokers=('one:9092', 'two:9093'), topic='loans')
    """

    brokers: tuple[str, ...]
    topic: str

    @classmethod
    def parse(cls, url: str) -> Self:
        # Such an address may hold a password, so this message does not repeat it.
        if re.search("[@?=]", url):
            raise InputError(
                "A Kafka address takes no login and no options. Give --sasl, and set ENGINE_KAFKA_USERNAME and "
                "ENGINE_KAFKA_PASSWORD in the environment."
            )
        hosts, _, topic = url.strip()[len(SCHEME) :].rstrip("/").partition("/")
        brokers = [_BROKER.fullmatch(host.strip()) for host in hosts.split(",")]
        valid = [broker for broker in brokers if broker and 0 < int(broker["port"] or DEFAULT_PORT) < 2**16]
        if not is_topic(url) or len(valid) < len(brokers):
            raise InputError(f"'{url}' is not a Kafka address. {_FORM}")
        if not topic:
            raise InputError(f"'{url}' names no topic. {_FORM}")
        names = sorted({name.strip() for name in topic.split(",")})
        for name in names:
            try:
                checked_name(name)
            except ValueError as error:
                raise InputError(f"'{name}' cannot be a topic: {error}.") from None
        return cls(tuple(f"{broker['host']}:{broker['port'] or DEFAULT_PORT}" for broker in valid), ",".join(names))

    def sibling(self, topic: str) -> Self:
        """Another topic of the same cluster."""
        return replace(self, topic=topic)

    @property
    def topics(self) -> list[str]:
        return self.topic.split(",")

    def single(self) -> Self:
        """This address, for a use that takes one topic."""
        if len(self.topics) > 1:
            raise InputError(f"'{self}' names several topics. Only the topics to read events from may be several.")
        return self

    @property
    def cluster(self) -> str:
        return ",".join(self.brokers)

    def __str__(self) -> str:
        return f"{SCHEME}{self.cluster}/{self.topic}"
