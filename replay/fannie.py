"""Fannie Mae's files into a vintage store."""

from collections.abc import Callable, Iterable
from pathlib import Path

from connectors.fannie.loans import read_quarter
from connectors.fannie.quarters import find_quarters
from connectors.mortgages.performance import Rules
from replay.ingest import Agency, Ingest, ingest

_FANNIE = Agency("Fannie Mae", "ingest fannie", find_quarters, read_quarter, settings={"entered": "entered"})


def ingest_fannie(
    paths: str | Path | Iterable[str | Path],
    out: str | Path,
    *,
    days_past_due: int = 90,
    ignore_covid_forbearance: bool = False,
    loss_lag: int = 0,
    history: bool = False,
    cluster: str | None = None,
    progress: Callable[[str, float], None] = lambda label, done: None,
) -> Ingest:
    """Bring the store `out` up to date with the zips, text files and folders in `paths`. Its other quarters stay.

    A loan defaults at `days_past_due`; with `ignore_covid_forbearance`, not during a COVID-19 forbearance. A loss is
    known `loss_lag` months after the disposal. `cluster` is "local" or a Dask scheduler's address. `progress` is
    called with a label and the share that is done.

    With `history`, every monthly row is kept too, and the store runs as a tape.
    """
    rules = Rules(days_past_due, ignore_covid_forbearance, loss_lag, history)
    return ingest(_FANNIE, paths, out, rules, cluster, progress)
