"""Yes and no, as people write them."""

import polars as pl

from connectors.tables.cells import is_missing_value, trimmed

YES_OR_NO = {"y": True, "yes": True, "true": True, "n": False, "no": False, "false": False}
# Among categories these could be grades or counts, so they are flags only where a flag is asked for.
_FLAGS = (
    YES_OR_NO
    | dict.fromkeys(("1", "1.0", "1,0", "t", "ja", "oui", "wahr", "vrai"), True)
    | dict.fromkeys(("0", "0.0", "0,0", "f", "nein", "non", "falsch", "faux"), False)
)


def read_spellings(text: pl.Series) -> pl.DataFrame:
    """Each distinct `text` that is not missing, with its `flag`."""
    distinct = text.alias("text").drop_nulls().unique()
    clean = trimmed(distinct).str.to_lowercase()
    flags = clean.replace_strict(_FLAGS, default=None, return_dtype=pl.Boolean)
    return pl.DataFrame({"text": distinct, "flag": flags}).filter(~is_missing_value(clean))
