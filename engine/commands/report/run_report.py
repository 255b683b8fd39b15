"""A run's report."""

from pathlib import Path

from connectors.errors import InputError
from engine.commands.report.arrears import arrears_section
from engine.commands.report.bands import Bands, backtests_section, bands_section
from engine.commands.report.behaviour import behaviour_section
from engine.commands.report.changes import changes_section
from engine.commands.report.digest import FeaturesOf, digest
from engine.commands.report.hazard import hazard_section
from engine.commands.report.losses import losses_section
from engine.commands.report.models import models_section
from engine.commands.report.over_time import curves_section, performance_section, weights_section
from engine.commands.report.periods import by_year
from engine.commands.report.record import decisions_section, input_section
from engine.commands.report.stability import stability, stability_section
from engine.commands.report.summary import what_moved, what_was_done
from engine.commands.report.tape import tape_section
from engine.commands.report.verdict import verdict
from engine.commands.reproduction import reproduction, source_kind
from engine.commands.run_defaults import chosen_versions
from engine.core.settings.run import RunSettings
from engine.html.blocks import Section
from engine.html.page import REPORT, write_page
from engine.html.tables import counted, day
from engine.store.reader import RunReader


def write_report(folder: str | Path, *, out: str | Path | None = None, versions: tuple[str, str] | None = None) -> Path:
    """Write a run's report, as of its last checkpoint, and return its path: `out`, or report.html in the folder.

    `versions` names two models to compare, in place of the one in force and the one before it.
    """
    if Path(folder, "comparison.json").exists():
        if versions:
            raise InputError(f"{folder} holds a comparison, which keeps no models. Leave out --versions.")
        from engine.commands.compare.page import write_comparison_report

        return write_comparison_report(folder, out)
    return write_run_report(Path(folder), out, versions)


def write_run_report(
    folder: Path,
    out: str | Path | None = None,
    versions: tuple[str, str] | None = None,
    features_of: FeaturesOf | None = None,
) -> Path:
    """A run that still has its ledger in memory gives `features_of`, and so spares reading every loan's features."""
    run, path = RunReader(folder), Path(out or folder / REPORT)
    pair, book = chosen_versions(run, versions), digest(run, features_of)
    years, moves = (by_year(book), stability(book)) if book else ({}, None)
    sections: list[Section | None] = []
    if book and moves:
        sections += [performance_section(run, book) if years else None, weights_section(run)]
        sections += [
            stability_section(moves, book.sample.height, run.manifest["totals"]["loans"]),
            curves_section(run, book),
        ]
        if years:
            bands = Bands(book, years)
            sections += [bands_section(book, bands), backtests_section(book, bands), losses_section(run, book)]
        sections.append(_impact_section(run, versions))
        sections += [hazard_section(run), models_section(run), changes_section(*pair, book) if pair else None]
    by_hand = any(each["type"] in ("approval", "rollback") for each in run.decisions)
    sections += [
        arrears_section(run),
        behaviour_section(run),
        decisions_section(run),
        tape_section(run),
        input_section(run),
    ]
    if not run.manifest.get("behavioural"):
        sections.append(reproduction(run.manifest, "run", RunSettings(), by_hand))
    write_page(
        path,
        "run.html",
        title="Model monitoring report",
        introduction=_introduction(run),
        verdict=verdict(run, book),
        summaries={"What moved": what_moved(years, moves), "What the engine did": what_was_done(run)},
        sections=[section for section in sections if section],
    )
    return path


def _impact_section(run: RunReader, versions: tuple[str, str] | None) -> Section | None:
    if not any(run.settings.get(name) for name in ("cut_off", "cut_off_share", "grades", "protected")):
        return None
    from engine.commands.impact.measuring import measure
    from engine.commands.impact.page import impact_section
    from engine.commands.impact.settings import ImpactSettings

    found = measure(run, ImpactSettings.load(models=versions))
    return impact_section(found) if found else None


def _introduction(run: RunReader) -> str:
    source = run.manifest["source"]
    name = Path(source["name"]).name if source_kind(source) == "sha256" else source["name"]
    known = f"Known up to {day(run.as_of.isoformat())}" if run.as_of else "No event has been taken in yet"
    if run.manifest.get("behavioural"):
        known = f"This is the behavioural model: each 'loan' is one row of a weighted sample of the tape. {known}"
    return (
        f"The {run.settings['policy']} policy on {name or source['name']}: "
        f"{counted(run.manifest['totals']['scored'], 'loan')} scored for default within "
        f"{counted(run.horizon, 'month')}. {known}{'' if run.manifest['finished'] else '; the run has not finished'}."
    )
