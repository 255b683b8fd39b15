"""What a column's name suggests. A name only chooses among the columns whose contents fit."""

import re

from connectors.tables import match_columns

_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
# Stems match anywhere in a name, since many have no spaces; short words match only whole.
_HINTS = {
    "id": ("ident account acct contract sequence referen number", "id no nr num nbr key ref uuid seq"),
    "originated": ("origin issue approv disburs start open fund book appl vintage grant incept", "orig"),
    "defaulted": ("default charg chg writ delinq foreclos arrear", "bad dpd npl def dflt"),
    "closed": ("clos repa paid payoff prepay settle terminat redeem redemp", "end ended exit"),
    "resolved": ("resol workout recover liquidat dispos", ""),
    "censored": ("censor sold repurchas transfer", ""),
    "no event": ("birth matur last next updat report pull snapshot extract earliest first", "dob due"),
    "date": ("date month period vintage", "dt d day on at ym"),
    "bad": ("default target label class outcome charg delinq", "bad y dpd npl dlq def dflt"),
    "good": ("good paid repaid perform", ""),
    "status": ("status outcome result target label class", ""),
    "lgd": ("severity loss", "lgd"),
    "weight": ("weight sampl", "wt wgt w"),
    "exposure": ("amount amnt principal exposure", "amt upb ead"),
    "code": (
        "code postal metro county region branch naics sector industry gender marri marital educat purpose channel "
        "categor product",
        "cd zip sic msa type sex id state",
    ),
}


def suggests(name: str, role: str) -> bool:
    """
    >>> suggests("ChgOffDate", "defaulted"), suggests("paid", "id")
    (True, False)
    """
    stems, words = (each.split() for each in _HINTS[role])
    return any(stem in name.lower() for stem in stems) or any(word.lower() in words for word in _WORDS.findall(name))


def own_column(columns: list[str], role: str) -> str | None:
    """The column that a run takes for this role unless it is told otherwise."""
    name = "loan_id" if role == "id" else role
    return match_columns(columns, [name]).get(name)
