"""Text in any encoding, as UTF-8 with plain line ends."""

import codecs
import logging
import re

from connectors.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SAMPLE_BYTES = 65_536
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
# Western words have an accent here and there; a run of them is Cyrillic, Greek, Chinese or the like.
_ANOTHER_SCRIPT = re.compile(rb"[\x80-\xff]{4}")
_UTF8_LETTER = re.compile(rb"[\xc2\xc3][\x80-\xbf]|\xe2[\x80-\x82][\x80-\xbf]")


def as_utf8(data: bytes, source: str, encoding: str | None) -> bytes:
    """A byte-order mark decides the encoding; failing that `encoding`; failing that the bytes themselves."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding) or _unmarked_utf16(data)
    if encoding:
        data = _recode(data, encoding, source)
    sample = data[:_SAMPLE_BYTES]
    if len(_CONTROL.findall(sample.rstrip(b"\0"))) > len(sample) / 50 and sample.count(b"\x01") < len(sample) / 50:
        raise InputError(f"{source} is binary, not a table. Save it as CSV, TSV, Excel, JSON Lines or Parquet.")
    if not encoding and not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError as error:
            data = _from_code_page(data, error.start, source)
    data = data.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if (at := data.find(b"\0")) >= 0:
        raise InputError(f"{source} is damaged: {_line(data, at)} holds a zero byte. Export it again.")
    return data


def _unmarked_utf16(data: bytes) -> str | None:
    sample = data[:_SAMPLE_BYTES]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 and min(even, odd) < len(sample) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _recode(data: bytes, encoding: str, source: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except UnicodeError as error:
        line = data[: getattr(error, "start", 0)].decode("latin-1").count("\n") + 1
        raise InputError(
            f"{source}, line {line}, is not {encoding.removesuffix('-sig')} text. "
            "Name the right encoding with --encoding, or export the file again."
        ) from None


def _from_code_page(data: bytes, at: int, source: str) -> bytes:
    around = data[max(at - 20, data.rfind(b"\n", 0, at) + 1) : at + 20].partition(b"\n")[0].rstrip()
    fault = f"{source}, {_line(data, at)}, is not UTF-8"
    if not _ANOTHER_SCRIPT.search(data) and not _UTF8_LETTER.search(data):
        try:
            recoded = data.decode("cp1252").encode()
        except UnicodeDecodeError:
            pass
        else:
            logging.getLogger(__name__).warning(
                "%s, so the file is read as Windows-1252: %r. If that is misspelt, name the code page with --encoding.",
                fault,
                around.decode("cp1252"),
            )
            return recoded
    raise InputError(
        f"{fault}: {around.decode(errors='replace')!r}. Save the file as UTF-8, or name its code page with --encoding: "
        "cp1252 (Western), cp1250 (Central European), cp1251 (Cyrillic), gbk (Chinese), cp932 (Japanese) and so on."
    )


def _line(data: bytes, at: int) -> str:
    breaks = data.count(b"\n", 0, at)
    return f"line {breaks + 1}"
