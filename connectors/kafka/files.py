"""A topic that holds the newest version of a few files. Each message is a ZIP archive of them all."""

import io
import re
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path

from connectors.errors import InputError
from connectors.files import writing
from connectors.kafka.access import Access
from connectors.kafka.address import Address
from connectors.kafka.messages import Messages
from connectors.kafka.reader import TopicReader
from connectors.kafka.topics import MAX_MESSAGE_BYTES, ensure_topic
from connectors.kafka.writer import Writer

MAX_FILES, MAX_UNZIPPED_BYTES = 1_000, 2**30
_PLAIN_NAME = re.compile(r"\w{1,100}\.\w{1,10}", re.ASCII)
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


def ensure_file_topic(address: Address, access: Access) -> None:
    # Compaction keeps the newest message for ever, however long ago it was sent.
    ensure_topic(address, access, 1, cleanup_policy="compact", max_message_bytes=MAX_MESSAGE_BYTES)


def send_files(address: Address, access: Access, key: str, paths: Sequence[Path]) -> None:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=3, strict_timestamps=False) as archive:
        for path in paths:
            archive.write(path, path.name)
    with Writer(address, access) as writer:
        writer.send([key.encode()], [content.getvalue()])
        writer.flush()


def last_message(reader: TopicReader) -> Messages | None:
    """The topic's last message, unless this reader has already given it."""
    last = None
    reader.skip_to_last()
    while any(reader.lags().values()):
        last = reader.poll() or last
    return last


def unpack(messages: Messages, folder: Path) -> list[Path]:
    """Write the files of the last message into `folder`, and give them in the order in which they were sent."""
    try:
        with zipfile.ZipFile(io.BytesIO(messages.payloads[-1] or b"")) as archive:
            entries = archive.infolist()
            if not 0 < len(entries) <= MAX_FILES or sum(entry.file_size for entry in entries) > MAX_UNZIPPED_BYTES:
                raise ValueError(f"it must hold 1 to {MAX_FILES:,} files, of at most {MAX_UNZIPPED_BYTES:,} bytes")
            if not all(
                _PLAIN_NAME.fullmatch(each.filename) and each.compress_type == zipfile.ZIP_DEFLATED for each in entries
            ):
                raise ValueError("its files must be deflated, and have plain names")
            files = {folder / entry.filename: archive.open(entry).read(entry.file_size) for entry in entries}
    except _DAMAGE as error:
        raise InputError(
            f"The last message of the topic '{messages.topic}' cannot be unpacked: {error}. "
            "Give the topic that a live run has as its --models-topic."
        ) from error
    for path, content in files.items():
        with writing(path):
            path.write_bytes(content)
    return list(files)
