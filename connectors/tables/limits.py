"""The reader's limits, each well above what real loan tables hold."""

from connectors.errors import InputError

MAX_COLUMNS = 5_000
MAX_CELLS = 1_000_000_000
MAX_CATEGORIES = 1_000_000
MAX_FIELD_BYTES = 100_000
MAX_NESTING = 16
MAX_TEXT_BYTES = 4_000_000_000
# Loan tables shrink about tenfold. The ratio is held only against files that unzip to more than the allowance.
MAX_UNZIP_RATIO = 200
UNZIP_ALLOWANCE_BYTES = 100_000_000
MAX_SHEET_CELLS = 100_000_000
MAX_REJECTED_ROWS = 200_000


def check_columns(count: int, source: str) -> None:
    if count > MAX_COLUMNS:
        raise InputError(f"{source} has more than the limit of {MAX_COLUMNS:,} columns. Keep only those that you need.")


def check_cells(rows: int, columns: int, source: str) -> None:
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"{source} has {rows:,} rows of {columns:,} columns, more than the limit of {MAX_CELLS:,} cells in a file. "
            "Save it as several Parquet files, or with fewer columns."
        )


def check_size(unzipped: int, stored: int, source: str) -> None:
    """Refuse text that is too large to hold, or that has grown suspiciously from `stored` bytes."""
    if unzipped > MAX_TEXT_BYTES:
        raise InputError(
            f"{source} holds more than the limit of {MAX_TEXT_BYTES:,} bytes of text. Save it as Parquet files."
        )
    if unzipped > max(UNZIP_ALLOWANCE_BYTES, MAX_UNZIP_RATIO * stored):
        raise InputError(
            f"{source} unzips to more than the limit of {MAX_UNZIP_RATIO} times its size. "
            "If it really is a table, unzip it first, or save it as CSV or Parquet."
        )


def field_too_long(where: str) -> InputError:
    return InputError(
        f"{where} has a field longer than the limit of {MAX_FIELD_BYTES:,} bytes. "
        "Shorten it, or look there for a quotation mark that is never closed."
    )


def nested_too_deeply(where: str) -> InputError:
    return InputError(f"{where} nests values more than the limit of {MAX_NESTING} deep. Flatten them into columns.")
