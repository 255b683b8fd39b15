"""Small simulated books, and a reader of the pages made from them."""

from datetime import date
from html.parser import HTMLParser

import numpy as np
import polars as pl
from scipy.special import expit

LEVELS = ["</script><b>x", "O'Brien", "=1+1"]
FEATURE = "<img src=x>"


def book(loans=18_000, *, level=0.0, link=1.0, change=date(2004, 1, 1)):
    """Loans of 2000 to 2005. From `change` on, `level` adds to the log-odds and `link` scales what features say."""
    random = np.random.default_rng(0)
    originated = np.datetime64("2000-01-01") + random.integers(0, 2192, loans)
    ltv, channel, after = random.normal(size=loans), random.integers(0, 3, loans), originated >= change
    bad = random.random(loans) < expit(
        -2.6 + level * after + np.where(after, link, 1) * (0.9 * ltv + 0.6 * (channel - 1))
    )
    defaulted = pl.Series(originated + random.integers(30, 360, loans)).set(pl.Series(~bad), None)
    columns = {"loan_id": np.arange(loans).astype(str), "originated": originated, "defaulted": defaulted, "ltv": ltv}
    return pl.DataFrame(
        columns | {"channel": np.array(LEVELS)[channel], "amount": random.integers(1, 50, loans) * 10.0}
    )


def hostile_book():
    loans, random = book(level=0.5), np.random.default_rng(1)
    return loans.rename({"channel": FEATURE}).with_columns(
        ltv=pl.col("ltv") + (pl.col("originated").dt.year() >= 2003),
        weight=pl.Series(np.r_[-1, random.uniform(0.5, 3, loans.height - 1)]),
        lgd=pl.when(pl.col("defaulted").is_not_null()).then(pl.Series(random.random(loans.height))),
    )


class Page(HTMLParser):
    """A page's text, its tags, its code blocks, and its tables as lists of rows by their section and caption."""

    def __init__(self, path):
        super().__init__()
        self.text, self.tags, self.code, self.tables, self.headings = "", set(), [], {}, []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if tag in ("td", "th", "caption", "h2", "pre"):
            self._start = len(self.text)
        elif tag == "table":
            self._rows, self._caption = [], ""
        elif tag == "tr":
            self._rows.append([])

    def handle_data(self, data):
        self.text += data

    def handle_endtag(self, tag):
        if tag in ("td", "th"):
            self._rows[-1].append(self.text[self._start :])
        elif tag in ("h2", "pre"):
            (self.headings if tag == "h2" else self.code).append(self.text[self._start :])
        elif tag == "caption":
            self._caption = self.text[self._start :]
        elif tag == "table":
            self.tables.setdefault(self._caption or self.headings[-1], self._rows)

    def row(self, table, first_cell):
        header, *rows = self.tables[table]
        return dict(zip(header, next(row for row in rows if row[0] == first_cell), strict=True))
