"""Yes and no, as people write them."""

from collections.abc import Iterable

import polars as pl

from connectors.tables.cells import is_missing_value

YES_OR_NO = {"y": True, "yes": True, "true": True, "n": False, "no": False, "false": False}
_CASED = {cased: flag for word, flag in YES_OR_NO.items() for cased in (word, word.title(), word.upper())}
_SHORT = {"1": True, "T": True, "t": True, "0": False, "F": False, "f": False}
#: Every word for yes or no that a model's flag takes.
ANSWERS = _CASED | _SHORT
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


def other_spellings(levels: Iterable[str]) -> dict[str, str]:
    """For the levels of a yes/no feature: each other word for yes or no, and the level that it means.

    A feature is one if it has both answers, or no other level. Beside P and C, an N does not mean no. 1/0 and T/F
    could be codes, so they count where they are the only two levels, or where no level is spelt so.

    >>> other_spellings(["N", "Y", "unknown"])["1"], other_spellings(["F", "T"])["no"], other_spellings(["C", "N", "P"])
    ('Y', 'F', {})
    """
    known = set(levels)
    if known in ({"0", "1"}, {"F", "T"}, {"f", "t"}):
        answers, words = {_SHORT[level]: level for level in known}, ANSWERS
    else:
        answers = {_CASED[level]: level for level in sorted(known & _CASED.keys(), reverse=True)}
        words = _CASED if known & _SHORT.keys() else ANSWERS
        if len(answers) < 2 and not known <= _CASED.keys():
            return {}
    return {word: answers[flag] for word, flag in words.items() if flag in answers and word not in known}
