"""What can go wrong with a cluster, in the user's terms."""

from collections.abc import Iterator
from contextlib import contextmanager

from kafka import errors

from connectors.errors import EngineError
from connectors.kafka.address import Address


class Interruption(EngineError):
    """A failure that connecting again may mend."""

    service = "Kafka"


class RegistryDown(Interruption):
    """The schema registry does not answer."""

    service = "the schema registry"


class TopicGone(EngineError):
    """A topic in use was deleted, and perhaps made again."""

    def __init__(self, topic: str, made_again: bool, advice: str = "") -> None:
        super().__init__(f"The topic '{topic}' was deleted{' and made again' * made_again}. {advice}".rstrip())
        self.topic, self.made_again = topic, made_again

    def advised(self, advice: str) -> "TopicGone":
        return TopicGone(self.topic, self.made_again, advice)


class AccessDenied(EngineError):
    """Something that this login has no permission for."""


class MessageTooLarge(EngineError):
    """A message that is over its topic's limit."""


@contextmanager
def explained(address: Address) -> Iterator[None]:
    """Turn the client's errors into ours."""
    try:
        yield
    except errors.AuthorizationError as error:
        raise AccessDenied(
            f"Kafka denied access while using the topic '{address.topic}' ({error}). Ask its administrator for the "
            "permissions listed in docs/kafka.md."
        ) from error
    except errors.IncompatibleBrokerVersion as error:
        raise EngineError(f"Kafka at {address.cluster} is too old ({error}). It must be 2.1 or later.") from error
    except (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError) as error:
        raise MessageTooLarge(
            f"The topic '{address.topic}' refused a message as too large. Raise the topic's max.message.bytes."
        ) from error
    except errors.KafkaError as error:
        raise Interruption(
            f"Kafka at {address.cluster} failed while using the topic '{address.topic}' ({error}). Check the brokers."
        ) from error
