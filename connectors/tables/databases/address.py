"""A database's address, in two forms: one for the driver, and one that is safe to show."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, field
from typing import Literal
from urllib.parse import quote, unquote, urlencode

from connectors.errors import InputError

# SQLAlchemy's addresses name a driver after the plus, and Java's begin with jdbc.
_SCHEME = re.compile(r"\s*(?:jdbc:)?(postgres(?:ql)?|sqlite)(?:\+\w+)?://", re.IGNORECASE)
_SHOWN = ("host", "port", "dbname", "user", "service", "sslmode", "table")
# Without these, a server that has vanished is waited for without end.
_PATIENCE = {"keepalives_idle": "30", "keepalives_interval": "10", "keepalives_count": "3"}


def is_database(text: object) -> bool:
    return isinstance(text, str) and bool(_SCHEME.match(text))


@dataclass(frozen=True)
class Address:
    """`name` holds no password. `table` is the address's own ?table=NAME.

    >>> Address.parse("postgresql+psycopg://ann:secret@db:5432/risk?sslmode=require&table=loans").name
    'postgresql://ann@db:5432/risk?sslmode=require&table=loans'
    """

    kind: Literal["postgresql", "sqlite"]
    name: str
    table: str | None
    #: For the driver: a URI, or SQLite's file.
    target: str = field(repr=False)
    secrets: tuple[str, ...] = field(default=(), repr=False)

    @classmethod
    def parse(cls, url: str) -> Address:
        if not (scheme := _SCHEME.match(url)):
            raise InputError("A database's address is postgresql://USER@HOST:PORT/DATABASE or sqlite:///FILE.")
        rest = url[scheme.end() :].strip()
        place, _, tail = rest.partition("?")
        pairs = (pair.partition("=") for pair in tail.split("&") if pair)
        options = {unquote(key): unquote(value) for key, _, value in pairs}
        shown = urlencode({key: options[key] for key in options if key in _SHOWN}, quote_via=quote)
        shown, table = f"?{shown}" if shown else "", options.pop("table", None)
        if scheme[1].lower() == "sqlite":
            if not place.startswith("/") or place == "/":
                raise InputError("Write SQLite's address as sqlite:///loans.db, or as sqlite:////data/loans.db.")
            return cls("sqlite", f"sqlite://{place}{shown}", table, os.path.expanduser(unquote(place[1:])))

        authority, _, database = place.partition("/")
        login, _, host = authority.rpartition("@")
        if "@" in database + tail or not re.fullmatch(r"(?:(?:\[[\w:.%]+\]|[\w.%-]*)(?::\d+)?(?:,|$))*", host):
            # Any part of it may be a piece of the password, so none is shown.
            raise InputError(
                "The database's address is not of the form postgresql://USER:PASSWORD@HOST:PORT/DATABASE. In a name "
                "or a password, write / as %2F, ? as %3F and @ as %40; or leave the password out, and set PGPASSWORD."
            )
        user, _, password = login.partition(":")
        user = quote(unquote(user), safe="")
        where = f"postgresql://{user}{'@' if user else ''}{host}/{quote(unquote(database), safe='')}"
        defaults = _PATIENCE | {"connect_timeout": os.environ.get("PGCONNECT_TIMEOUT", "10")}
        options = defaults | ({"password": unquote(password)} if password else {}) | options
        hidden = [value for key, value in options.items() if "password" in key.lower() or "secret" in key.lower()]
        secrets = {spelt for each in hidden for spelt in (each, quote(each, safe="")) if spelt}
        target = f"{where}?{urlencode(options, quote_via=quote)}"
        return cls("postgresql", where + shown, table, target, tuple(sorted(secrets, key=len, reverse=True)))
