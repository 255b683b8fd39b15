"""Keeping passwords out of text that is printed or stored."""

import re

# A path that was made from an address has lost one of its two slashes.
_IN_ADDRESS = re.compile(r"(\b[a-z][a-z0-9+]+:/{1,2}[^\s:/@]*:)(?!\d+(?:[/,]|\s|$)[^@]*$)[^\n]*@", re.IGNORECASE)
_IN_PARAMETER = re.compile(r"(\b(?:\w*password|pwd|sig|signature)=)(?:'[^']*'|[^\s&;]+)", re.IGNORECASE)


def without_passwords(text: str) -> str:
    """
    >>> without_passwords("mysql://ann:p@ss/1@host/db, or host=h password=secret")
    'mysql://ann:***@host/db, or host=h password=***'
    """
    return _IN_PARAMETER.sub(r"\1***", _IN_ADDRESS.sub(r"\1***@", text))
