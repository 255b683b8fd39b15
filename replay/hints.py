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
    "lent": ("origin issue approv disburs fund grant book incept drawdown vintage cohort", "orig"),
    "origination": ("origin", "orig"),
    "granted": ("issue approv grant book incept", ""),
    "no event": (
        "birth matur last next updat report pull snapshot extract earliest expir since customer client member "
        "pymnt payment instal review incorporat founded",
        "dob due cust",
    ),
    "far date": ("birth matur expir earliest", "dob"),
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
    "money": ("amount amnt income salary bal value price princ prin pymnt payment limit cost fee", "amt inc upb"),
    "account": ("account acct acc contract", ""),
}
# Where a stem is not enough. These are matched against the name's words, joined by spaces.
_KEY = r"(id|key|uuid|guid|ref|reference|no|nr|num|nbr|number|seq)"
_LOAN = r"(loan|ln|account|acct|acc|contract|facility|agreement|deal|mortgage)"
_NOT_EARLIER = (
    r"^(?!.*(prev|prior|past|hist|before|bureau|other|avg|mean|expect|predict|estim|prob|score|rating|model))"
)
_PATTERNS = {
    "loan id": rf"^id$|^{_LOAN} ?(sequence )?({_KEY}|identifier)\b|^{_KEY} ?{_LOAN}$",
    "any id": rf"\b(id|uuid|guid|identifier)$|^id\b|^(index|idx|row|serial)$"
    rf"|({_LOAN}|app|application|customer|cust|client|member|borrower|case|row|record|serial|sequence) ?{_KEY}\b",
    "a date": r"^(?!.*(to date|amount|amt|bal|days|mths|months|\bage\b))"
    r".*(date\b|\bdate|datum|fecha|timestamp|earliest|birth|\b(dt|dte|d|dob|ym|yyyymm|yyyymmdd)\b)",
    "vintage": r"vintage|cohort|^(year|yr|fy)$"
    r"|(orig|issue|approv|disburs|fund|book|appl|loan|default|report).*(year|yr|fy)"
    r"|(year|yr) (of )?(orig|issue|approv|default)",
    "outcome": _NOT_EARLIER + r"(?!.*(marital|verif|employ|home|resid|occup|rate|since|date|\bdt\b))"
    r".*(default|dflt|charge.?.?off|chg.?off|writ.*off|status|outcome|target|\b(bad|npl|def)\b)",
    "workout": _NOT_EARLIER
    + r".*(recover|recup|loss|writ.*off|charge.?.?off|chg.?off|proceeds|workout|collected|\bcure)",
}


def suggests(name: str, role: str) -> bool:
    """
    >>> suggests("ChgOffDate", "defaulted"), suggests("paid", "id")
    (True, False)
    """
    if role in _PATTERNS:
        return re.search(_PATTERNS[role], " ".join(_WORDS.findall(name)).lower()) is not None
    stems, words = (each.split() for each in _HINTS[role])
    return any(stem in name.lower() for stem in stems) or any(word.lower() in words for word in _WORDS.findall(name))


def own_column(columns: list[str], role: str) -> str | None:
    """The column that a run takes for this role unless it is told otherwise."""
    name = "loan_id" if role == "id" else role
    return match_columns(columns, [name]).get(name)
