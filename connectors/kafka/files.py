"""A topic that holds the newest version of one file."""

import gzip
import io
import zlib

from connectors.errors import InputError
from connectors.kafka.access import Access
from connectors.kafka.address import Address
from connectors.kafka.reader import TopicReader
from connectors.kafka.topics import MAX_MESSAGE_BYTES, ensure_topic
from connectors.kafka.writer import Writer

MAX_FILE_BYTES = 2**30


def ensure_file_topic(address: Address, access: Access) -> None:
    # Compaction keeps the newest version for ever, however long ago it was sent.
    ensure_topic(address, access, 1, cleanup_policy="compact", max_message_bytes=MAX_MESSAGE_BYTES)


def send_file(address: Address, access: Access, name: str, content: bytes) -> None:
    with Writer(address, access) as writer:
        writer.send([name.encode()], [gzip.compress(content, compresslevel=3)])
        writer.flush()


def newer_file(reader: TopicReader) -> bytes | None:
    """The topic's newest version, unless this reader has already given it."""
    newest = None
    reader.skip_to_last()
    while any(reader.lags().values()):
        if messages := reader.poll():
            newest = _unzipped(messages.payloads[-1] or b"", messages.topic)
    return newest


def _unzipped(payload: bytes, topic: str) -> bytes:
    advice = "Give the topic that a live run has as its --models-topic."
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(payload)).read(MAX_FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"The last message of the topic '{topic}' is not a file. {advice}") from error
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"The last message of the topic '{topic}' unzips to over {MAX_FILE_BYTES:,} bytes. {advice}")
    return content
