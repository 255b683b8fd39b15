"""Freddie Mac's or Fannie Mae's files into a vintage store, a quarter at a time.

Each quarter has an entry, written after its loans, that says which files and rules they came from. A quarter whose
entry still holds is not read again, which is also how a killed ingest resumes.
"""

import logging
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import closing
from dataclasses import asdict, dataclass, replace
from datetime import date
from functools import partial
from itertools import chain
from pathlib import Path
from threading import Event

import polars as pl

from connectors.cluster import map_tasks
from connectors.errors import InputError
from connectors.mortgages.files import Quarter
from connectors.mortgages.history import tape_settings
from connectors.mortgages.loans import STILL_OPEN, QuarterLoans
from connectors.mortgages.performance import Rules
from replay import store
from replay.manifest import ManifestEntry, fingerprint, read_manifest, void_entry, write_entry


@dataclass(frozen=True)
class Agency:
    """`settings` are what a run needs to read its table of loans."""

    name: str
    command: str
    find_quarters: Callable[[list[Path], Callable[[str], None]], list[Quarter]]
    read_quarter: Callable[[Quarter, Rules, Callable[[int], None]], QuarterLoans]
    refuse_overlap: Callable[[Iterable[str]], None] | None = None
    settings: dict[str, str] | None = None


@dataclass(frozen=True)
class Ingest:
    """The finished store, an entry for each quarter in it, and the names of those that were read this time."""

    store: store.Store
    quarters: list[ManifestEntry]
    read: list[str]


def ingest(
    agency: Agency,
    paths: str | Path | Iterable[str | Path],
    out: str | Path,
    rules: Rules,
    cluster: str | None,
    progress: Callable[[str, float], None],
) -> Ingest:
    given = [Path(path).absolute() for path in ([paths] if isinstance(paths, str | Path) else paths)]
    with store.claimed(Path(out).absolute(), agency.command):
        return _update(agency, Path(out).absolute(), given, rules, cluster, progress)


def _update(
    agency: Agency,
    out: Path,
    given: list[Path],
    rules: Rules,
    cluster: str | None,
    progress: Callable[[str, float], None],
) -> Ingest:
    quarters = agency.find_quarters(given, lambda name: progress(f"Finding {name}", 0))
    if not quarters:
        raise InputError(f"No {agency.name} loan files were given. Give the zips or text files that you downloaded.")
    manifest = read_manifest(out)
    names = {quarter.name for quarter in quarters}
    if agency.refuse_overlap:
        agency.refuse_overlap(names | manifest.keys())
    _check_others(out, names, manifest, rules)
    changed = [quarter for quarter in quarters if not _is_current(manifest.get(quarter.name), quarter, out, rules)]

    store.begin(out, agency.command)
    meter = _Meter(changed, progress)
    task = partial(_ingest_quarter, agency, out, rules)
    with closing(map_tasks(task, changed, cluster) if cluster else _two_at_a_time(task, changed, meter)) as results:
        for number, entry in enumerate(results, 1):
            manifest[entry.name] = entry
            meter.finish(entry.name)
            logging.getLogger(__name__).info(f"Stored {entry.name}, {number} of {len(changed)}.")

    stored = [entry for _, entry in sorted(manifest.items()) if entry is not None]
    as_of = max(entry.last_day for entry in stored)
    stored = [_align(out, entry, as_of) for entry in stored]
    files = sorted(file for entry in stored for file in entry.files)
    settings = tape_settings(rules.days_past_due) if rules.history else agency.settings
    finished = store.finish(out, agency.command, as_of, files, settings, **asdict(rules))
    return Ingest(finished, stored, [quarter.name for quarter in changed])


def _check_others(out: Path, given: set[str], manifest: dict[str, ManifestEntry | None], rules: Rules) -> None:
    """The quarters that are stored but were not given must be fit to stand beside those that were."""
    for name in sorted(manifest.keys() - given):
        entry = manifest[name]
        if entry is None or not entry.is_whole(out):
            raise InputError(f"{name} is only partly in {out}. Give its files too, or give --out a new folder.")
        if entry.rules != rules:
            raise InputError(
                f"{name} was stored in {out} under other settings. Give its files too, so that it is read again, "
                "or give --out a new folder."
            )


def _is_current(entry: ManifestEntry | None, quarter: Quarter, out: Path, rules: Rules) -> bool:
    return entry is not None and entry.rules == rules and entry.is_whole(out) and entry.came_from(quarter)


def _two_at_a_time(
    task: Callable[[Quarter, Callable[[int], None]], ManifestEntry], quarters: list[Quarter], meter: "_Meter"
) -> Generator[ManifestEntry]:
    """One quarter's reading keeps the cores busy while the other's loans are joined and written."""
    stopped = Event()

    def advance(name: str, count: int) -> None:
        if stopped.is_set():
            raise CancelledError
        meter.advance(name, count)

    with ThreadPoolExecutor(2) as pool:
        try:
            yield from pool.map(lambda quarter: task(quarter, partial(advance, quarter.name)), quarters)
        finally:
            stopped.set()


def _ingest_quarter(
    agency: Agency, out: Path, rules: Rules, quarter: Quarter, on_bytes: Callable[[int], None] = lambda count: None
) -> ManifestEntry:
    # Nothing is written until both files have been read to the end, so a damaged one changes nothing.
    read = agency.read_quarter(quarter, rules, on_bytes)
    void_entry(out, quarter.name)
    years = read.loans.group_by(pl.col.originated.dt.year().alias("year"), maintain_order=True)
    files = [store.write_partition(out, year, quarter.name, loans) for (year,), loans in years]
    for day, rows in read.monthly.tape(read.loans, rules.days_past_due) if read.monthly else ():
        files.append(store.write_file(out, f"{store.HISTORY}/{day:%Y-%m}/{quarter.name}.parquet", rows))
    earlier = (out.glob(f"{folder}/{quarter.name}.parquet") for folder in ("vintage=*", f"{store.HISTORY}/*"))
    for outdated in set(chain(*earlier)) - {out / file for file in files}:
        outdated.unlink(missing_ok=True)
    entry = ManifestEntry(
        name=quarter.name,
        rules=rules,
        origination=fingerprint(quarter.origination, read.checksums[0]),
        performance=fingerprint(quarter.performance, read.checksums[1]),
        files={file: (out / file).stat().st_size for file in sorted(files)},
        loans=read.loans.height,
        defaults=read.loans["defaulted"].count(),
        open_loans=read.loans.select((STILL_OPEN & pl.col.censored.is_null()).sum()).item(),
        monthly_rows=read.monthly_rows,
        last_day=read.last_day,
    )
    return write_entry(out, entry)


def _align(out: Path, entry: ManifestEntry, as_of: date) -> ManifestEntry:
    """Censor the open loans of a quarter that stops before the store's as-of date, and undo it if it no longer does."""
    stops_early = entry.last_day < as_of and entry.open_loans > 0
    if stops_early:
        logging.getLogger(__name__).warning(
            f"{entry.name} stops at {entry.last_day}, and the store at {as_of}, so its {entry.open_loans:,} open "
            "loan(s) are censored there. If it comes from an earlier release, download it again."
        )
    if stops_early == entry.stops_early:
        return entry
    void_entry(out, entry.name)
    open_at_end = STILL_OPEN & (pl.col.censored.fill_null(entry.last_day) == entry.last_day)
    censored = pl.when(open_at_end).then(pl.lit(entry.last_day if stops_early else None, pl.Date)).otherwise("censored")
    for file in (file for file in entry.files if not file.startswith(store.HISTORY)):
        loans = pl.read_parquet(out / file, glob=False).with_columns(censored=censored)
        store.write_partition(out, loans["originated"][0].year, entry.name, loans)
    files = {file: (out / file).stat().st_size for file in entry.files}
    return write_entry(out, replace(entry, files=files, stops_early=stops_early))


class _Meter:
    """Progress, as the share of the text that has been read."""

    def __init__(self, quarters: list[Quarter], progress: Callable[[str, float], None]) -> None:
        self._sizes = {q.name: q.size for q in quarters}
        self._done, self._progress = dict.fromkeys(self._sizes, 0), progress

    def advance(self, name: str, count: int) -> None:
        self._done[name] += count
        self._progress(f"Reading {name}", sum(self._done.values()) / sum(self._sizes.values()))

    def finish(self, name: str) -> None:
        self.advance(name, self._sizes[name] - self._done[name])
