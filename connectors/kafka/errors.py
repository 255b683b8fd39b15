"""What can go wrong with a cluster, in the user's terms."""

from collections.abc import Iterator
from contextlib import contextmanager

from kafka import errors

from connectors.errors import EngineError
from connectors.kafka.address import Address


class Interruption(EngineError):
    """A failure that connecting again may mend."""


class MessageTooLarge(EngineError):
    """A message that is over its topic's limit."""


@contextmanager
def explained(address: Address) -> Iterator[None]:
    """Turn the client's errors into ours."""
    try:
        yield
    except errors.AuthorizationError as error:
        raise EngineError(
            f"Kafka denied access while using the topic '{address.topic}' ({error}). Ask its administrator for the "
            "permissions listed in docs/kafka.md."
        ) from error
    except errors.UnsupportedCodecError as error:
        raise EngineError(
            f"The topic '{address.topic}' is compressed in a way that cannot be read here ({error}). "
            "Run: pip install 'kafka-python[lz4,snappy,zstd]'"
        ) from error
    except errors.MessageSizeTooLargeError as error:
        raise MessageTooLarge(
            f"The topic '{address.topic}' refused a message as too large. Raise the topic's max.message.bytes."
        ) from error
    except errors.KafkaError as error:
        raise Interruption(
            f"Kafka at {address.cluster} failed while using the topic '{address.topic}' ({error}). Check the brokers."
        ) from error
