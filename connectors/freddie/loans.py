"""A quarter's two files, joined into a row per loan."""

from collections.abc import Callable
from typing import cast

from connectors.freddie.layouts import Layout
from connectors.freddie.origination import read_origination
from connectors.freddie.performance import reporting
from connectors.mortgages.archives import Opener
from connectors.mortgages.files import Quarter
from connectors.mortgages.loans import QuarterLoans, joined
from connectors.mortgages.performance import Rules, read_performance


def read_quarter(quarter: Quarter, rules: Rules, on_bytes: Callable[[int], None]) -> QuarterLoans:
    origination, performance = quarter.origination, quarter.performance
    with Opener() as opener:
        loans, checksum = read_origination(origination, opener.open(origination.text), on_bytes)
        own = reporting(cast(Layout, performance.layout))
        history = read_performance(performance, opener.open(performance.text), loans["loan_id"], own, rules, on_bytes)
    return joined(quarter, loans, history, checksum)
