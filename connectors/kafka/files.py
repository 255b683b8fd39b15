"""A topic that holds the newest version of a few files. Each message is a ZIP archive of them all."""

import io
import re
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path

from connectors.errors import InputError
from connectors.files import writing
from connectors.kafka.cluster import Cluster
from connectors.kafka.messages import Messages
from connectors.kafka.reader import TopicReader
from connectors.kafka.writer import Writer

MAX_FILES, MAX_UNZIPPED_BYTES = 1_000, 2**30
_PLAIN_NAME = re.compile(r"\w{1,100}\.\w{1,10}", re.ASCII)
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


def send_files(cluster: Cluster, topic: str, key: str, paths: Sequence[Path]) -> None:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=3, strict_timestamps=False) as archive:
        for path in paths:
            archive.write(path, path.name)
    Writer(cluster, topic).send([key.encode()], [content.getvalue()])


def last_message(reader: TopicReader) -> Messages | None:
    """The topic's last message, unless this reader has already given it."""
    reader.look()
    reader.offsets |= {partition: max(end - 1, reader.offsets[partition]) for partition, end in reader.ends.items()}
    return next(reversed(list(reader.drain())), None)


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
            f"The last message of the topic '{next(iter(messages.spans)).topic}' cannot be unpacked: {error}. "
            "Give the topic that a live run has as its --models-topic."
        ) from error
    for path, content in files.items():
        with writing(path):
            path.write_bytes(content)
    return list(files)
