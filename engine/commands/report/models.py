"""The model in force, and each fitted model: its points and weights of evidence, or what it leans on."""

from itertools import accumulate

import numpy as np
from markupsafe import Markup

from engine.html.blocks import Section, fold, note, table
from engine.html.charts import plain_bar, signed_bar
from engine.html.tables import Table, counted, day, listed, number, rate, shortened
from engine.models.scorecard.table import Characteristic, PointsTable
from engine.models.version import Version
from engine.stats.bins import Groups
from engine.store.reader import RunReader

_MOST_CHARACTERS = 4_000_000
_MOST_MODELS, _MOST_BINS, _MOST_FEATURES = 200, 60, 100
_LONGEST_LABEL = 60


def models_section(run: RunReader) -> Section | None:
    if not run.manifest["champion"]:
        return None
    champion = run.version()
    weights = champion.card.get("weights", {})
    members = [run.version(name) for name in sorted(weights, key=lambda name: -weights[name])]
    blocks = [Markup("<h3>In force: {}</h3>").format(champion.name)]
    if members:
        blocks += [note(_blend_text(champion)), _members(members, weights)]
        if isinstance(champion.model, PointsTable):
            blocks.append(fold(f"The points of {champion.name}", *_contents(champion)))
        blocks += [fold(_title(each), *_contents(each), shown=each is members[0]) for each in members]
    else:
        blocks += [note(f"{_title(champion)}."), *_contents(champion)]

    fitted = [
        model["name"] for each in run.decisions if each["type"] == "rebuild" for model in each["evidence"]["fitted"]
    ]
    others = [name for name in reversed(fitted) if name != champion.name and name not in weights]
    folds, size = [], 0
    for version in map(run.version, others[:_MOST_MODELS]):
        folds.append(fold(_title(version), *_contents(version)))
        if (size := size + len(folds[-1])) > _MOST_CHARACTERS:
            break
    if left_out := len(others) - len(folds):
        folds.append(note(f"To keep this page small, {counted(left_out, 'older model')} stay in the models folder."))
    if others:
        blocks.append(fold(f"{counted(len(others), 'other fitted model')}, newest first", *folds))
    return Section("Models", blocks)


def _learnt_from(version: Version) -> str:
    window = version.card["window"]
    fading = f", half-life {window['half_life']:g} months" if window.get("half_life") else ""
    return f"{window['first'][:7]} to {window['last'][:7]}{fading}"


def _title(version: Version) -> str:
    card = version.card
    counts = f"{counted(card['loans'], 'loan')}, {counted(card['defaults'], 'default')}"
    made = f"{card['learner']}, built on {day(card['built'])}"
    return f"{version.name}: {made} from loans of {_learnt_from(version)} ({counts})"


def _blend_text(champion: Version) -> str:
    text = "Its log-odds are the weighted sum of these models', with the level set to the latest defaults."
    if abs(sum(champion.card["weights"].values()) - 1) > 0.02:
        text += " The weights need not add up to 1: a smaller sum tempers the models' confidence."
    return text


def _members(members: list[Version], weights: dict[str, float]) -> Markup:
    rows = [
        [
            each.name,
            f"{weights[each.name]:.3f}",
            " ".join([each.card["label"], each.card["learner"]]),
            each.card["built"],
            _learnt_from(each),
            f"{each.card['loans']:,}",
            f"{each.card['defaults']:,}",
        ]
        for each in members
    ]
    return table(
        Table("", ["Model", "Weight", "Kind", "Built", "Learnt from", "Loans", "Defaults"], rows, left=(0, 2, 3, 4))
    )


def _contents(version: Version) -> list[Markup]:
    model = version.model
    if isinstance(model, PointsTable):
        scaling = model.scaling
        text = (
            f"A score is {model.base_points:.{scaling.decimals}f} plus the points of one bin of each feature. "
            f"{scaling.base_score:g} "
            f"means odds of {scaling.base_odds:g} to 1, and every {scaling.pdo:g} more double them."
        )
        return (
            [note(text), _points(model)]
            if model.characteristics
            else [note("No feature was selected: every loan gets the same score.")]
        )
    importances: dict[str, float] = getattr(model, "importances", {})
    if not importances:
        return [
            note(
                f"It is not a scorecard, so it has no points. It reads {listed(list(model.features), _MOST_FEATURES)}."
            )
        ]
    reach = max(importances.values())
    rows = [
        [name, f"{share:.1%}", plain_bar(share, reach)] for name, share in list(importances.items())[:_MOST_FEATURES]
    ]
    return [note("It is not a scorecard, so it has no points."), table(Table("", ["Feature", "Importance", ""], rows))]


def bin_labels(each: Characteristic) -> list[str]:
    if not isinstance(each.bins, Groups):
        return each.bins.labels
    return [*map(_group_label, each.bins.groups), "missing", "unseen"]


def _group_label(levels: tuple[str, ...]) -> str:
    """As many levels as fit on a line. They may hold commas themselves."""
    lengths = accumulate(len(level) + 3 for level in levels[:_LONGEST_LABEL])
    shown = max(sum(length <= _LONGEST_LABEL for length in lengths), 1)
    more = f" and {len(levels) - shown:,} more" if len(levels) > shown else ""
    return shortened(" · ".join(levels[:shown]), 2 * _LONGEST_LABEL) + more


def _points(model: PointsTable) -> Markup:
    """A fitted scorecard is plotted by weight of evidence. A blend has only points."""
    shown = model.characteristics[:_MOST_FEATURES]
    fitted = all(each.evidence for each in shown)
    plotted = [each.evidence.woe if fitted and each.evidence else each.points for each in shown]
    reach, rows = max(float(np.abs(values).max()) for values in plotted), []
    for each, values in zip(shown, plotted, strict=True):
        labels, evidence = bin_labels(each), each.evidence if fitted else None
        heading = f"{each.feature} (information value {evidence.information_value:.2f})" if evidence else each.feature
        rows.append([heading + ", WoE from held-out folds" * bool(evidence and evidence.cross_fitted)])
        for place, label in enumerate(labels[:_MOST_BINS]):
            cells = [f"{each.points[place]:+z.{model.scaling.decimals}f}"]
            if evidence:
                loans, goods, bads = (
                    part[place] for part in (evidence.counts.loans, evidence.counts.goods, evidence.counts.bads)
                )
                if not loans and not each.points[place]:
                    continue
                cells = [
                    f"{loans:,.0f}",
                    rate(bads / (goods + bads) if goods + bads else None),
                    *cells,
                    number(values[place], "+z.2f"),
                ]
            rows.append([label, *cells, signed_bar(values[place], reach)])
        if len(labels) > _MOST_BINS:
            rows.append([f"… and {counted(len(labels) - _MOST_BINS, 'more bin')}: engine export gives them all"])
    if len(shown) < len(model.characteristics):
        rows.append([f"… and {counted(len(model.characteristics) - len(shown), 'more feature')}"])
    headers = ["Bin", "Loans", "Default rate", "Points", "WoE"] if fitted else ["Bin", "Points"]
    return table(Table("", [*headers, "riskier | safer"], rows))
