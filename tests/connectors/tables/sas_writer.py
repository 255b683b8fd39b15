"""SAS files for the tests. pyreadstat has no function for them, but the ReadStat library inside it can write them."""

import ctypes
from ctypes import c_char, c_char_p, c_double, c_int, c_long, c_size_t, c_ssize_t, c_void_p

import polars as pl
import pytest
from pyreadstat import _readstat_writer

_LIBRARY = ctypes.CDLL(_readstat_writer.__file__)
_STRING, _DOUBLE = 0, 5


def _call(name, *arguments, gives=c_int):
    if not hasattr(_LIBRARY, "readstat_begin_writing_sas7bdat"):
        pytest.skip("this build of pyreadstat hides ReadStat's writer")
    function = getattr(_LIBRARY, f"readstat_{name}")
    function.restype = gives
    result = function(*(c_char_p(each.encode()) if isinstance(each, str) else each for each in arguments))
    return c_void_p(result) if gives is c_void_p else result


def _written(path, fill):
    chunks = []

    @ctypes.CFUNCTYPE(c_ssize_t, c_void_p, c_size_t, c_void_p)
    def collect(data, size, _):
        chunks.append(ctypes.string_at(data, size))
        return size

    writer = _call("writer_init", gives=c_void_p)
    _call("set_data_writer", writer, collect)
    fill(writer)
    assert _call("end_writing", writer) == 0
    _call("writer_free", writer)
    path.write_bytes(b"".join(chunks))
    return path


def write_sas(path, columns, formats=None):
    """A data set or a transport file. Among numbers, ".A" is a special missing value."""
    columns = columns.to_dict(as_series=False) if isinstance(columns, pl.DataFrame) else columns

    def fill(writer):
        variables = []
        for name, values in columns.items():
            words = [len(each.encode()) for each in values if isinstance(each, str) and not each.startswith(".")]
            kind, width = (_STRING, max(words)) if words else (_DOUBLE, 8)
            variable = _call("add_variable", writer, name, kind, c_size_t(width), gives=c_void_p)
            if name in (formats or {}):
                _call("variable_set_format", variable, formats[name])
            variables.append((variable, kind))
        rows = list(zip(*columns.values(), strict=True))
        start = "begin_writing_xport" if path.suffix == ".xpt" else "begin_writing_sas7bdat"
        assert _call(start, writer, None, c_long(len(rows))) == 0
        for row in rows:
            assert _call("begin_row", writer) == 0
            for (variable, kind), value in zip(variables, row, strict=True):
                if value is None:
                    _call("insert_missing_value", writer, variable)
                elif kind == _STRING:
                    _call("insert_string_value", writer, variable, value)
                elif isinstance(value, str):
                    _call("insert_tagged_missing_value", writer, variable, c_char(value[1].encode()))
                else:
                    _call("insert_double_value", writer, variable, c_double(value))
            _call("end_row", writer)

    return _written(path, fill)


def write_catalogue(path, formats):
    def fill(writer):
        for name, labels in formats.items():
            own = _call("add_label_set", writer, _DOUBLE, name, gives=c_void_p)
            for code, label in labels.items():
                _call("label_double_value", own, c_double(code), label)
        assert _call("begin_writing_sas7bcat", writer, None) == 0

    return _written(path, fill)
