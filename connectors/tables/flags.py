"""Yes and no, as people write them."""

import polars as pl

from connectors.tables.cells import is_missing_value

YES_OR_NO = {"y": True, "yes": True, "true": True, "n": False, "no": False, "false": False}
# Among categories these could be grades or counts, so they are flags only where a flag is asked for.
_FLAGS = (
    YES_OR_NO
    | dict.fromkeys(("1", "1.0", "1,0", "t", "ja", "oui", "wahr", "vrai"), True)
    | dict.fromkeys(("0", "0.0", "0,0", "f", "nein", "non", "falsch", "faux"), False)
)


def read_spellings(counts: pl.DataFrame) -> pl.DataFrame:
    """The rows of a `tally` that are not missing, with their `flag`."""
    flags = counts["clean"].str.to_lowercase().replace_strict(_FLAGS, default=None, return_dtype=pl.Boolean)
    return counts.with_columns(flag=flags).filter(~is_missing_value(counts["clean"]))
