"""An explanation in sentences and tables."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from engine.html.tables import Table
from engine.stats.bins import number_text

_ALARMS_SHOWN = 5
_OUTCOMES = {
    "set_aside": "was set aside",
    "censored": "was censored",
    "closed": "closed",
    "resolved": "ended its workout",
}


def sections(explanation: dict[str, Any]) -> Iterator[str | Table]:
    loan, model = explanation["loan"], explanation["model"]
    later = [f"{_OUTCOMES.get(each['outcome'], each['outcome'])} on {each['date']}" for each in explanation["outcomes"]]
    fate = f" It {', and '.join(later)}." if later else ""
    event = "had a row" if explanation.get("behavioural") else "was originated"
    opening = f"Loan {loan['loan_id']} {event} on {loan['originated']}"
    if model is None:
        yield f"{opening}, before the run had a model, so it has no score.{fate}"
        return
    yield (
        f"{opening}. {model['name']} gave it {number_text(loan['score'])} points: a PD of {loan['pd']:.2%} within "
        f"{model['horizon']} months, or {loan['pd_ttc']:.2%} through the cycle.{_loss(loan)}{fate}"
    )
    yield from _points(explanation)
    if reasons := explanation["reasons"]:
        rows = [(each["reason"], number_text(each["points_lost"])) for each in reasons]
        yield Table(
            f"Adverse reasons, against each feature's {explanation['reference']}", ("Reason", "Points lost"), rows
        )
    yield _members(model)
    yield _history(explanation)


def _loss(loan: dict[str, Any]) -> str:
    if loan.get("lgd") is None:
        return ""
    expected = "" if loan["expected_loss"] is None else f", so the expected loss was {loan['expected_loss']:,.6g}"
    return f" {loan['lgd_model']} put its LGD at {loan['lgd']:.1%}{expected}."


def _points(explanation: dict[str, Any]) -> Iterator[str | Table]:
    is_scorecard, base = explanation["model"]["kind"] == "scorecard", explanation["base_points"]
    lines = [
        {"feature": "(base)" if is_scorecard else "(all else)", "value": "", "points": base},
        *explanation["points"],
    ]
    lines.append({"feature": "(score)", "value": "", "points": round(sum(each["points"] for each in lines), 6)})
    decimals = max(len(number_text(each["points"]).partition(".")[2]) for each in lines)
    keys = ("feature", "value", "bin") if is_scorecard else ("feature", "value")
    rows = [(*(_shown(each.get(key, "")) for key in keys), f"{each['points']:.{decimals}f}") for each in lines]
    yield Table("Points", (*map(str.capitalize, keys), "Points"), rows, tuple(range(len(keys))))
    if not is_scorecard:
        yield (
            f"This model is not a scorecard, so its points by feature are an attribution: {explanation['method']}. "
            "'All else' is the average loan's score, and what no one feature accounts for."
        )


def _members(model: dict[str, Any]) -> Table:
    rows = [
        (
            name,
            card["learner"],
            card["built"],
            f"{card['window']['first']} to {card['window']['last']}",
            *(f"{card[key]:,}" for key in ("loans", "defaults")),
            f"{model.get('weights', {}).get(name, 1):.3f}",
        )
        for name, card in (model["members"] or {model["name"]: model}).items()
    ]
    headers = ("Model", "Learner", "Built", "Loans of", "Loans", "Defaults", "Weight")
    return Table(f"What {model['name']} learnt from", headers, rows, (0, 1, 2, 3))


def _history(explanation: dict[str, Any]) -> Table:
    decision, adjustments = explanation["decision"], explanation["adjustments"]
    alarms = [explanation[key] for key in ("alarms", "alarms_since")]
    records = [*alarms[0][-_ALARMS_SHOWN:], explanation["rebuild"], explanation["promotion"]]
    since = [*alarms[1][-_ALARMS_SHOWN:], *(each for each in (*adjustments[-1:], decision) if each not in records)]
    records += sorted({id(each): each for each in since}.values(), key=lambda each: each["date"])
    rows = [(each["date"], each["type"], each["model"], _why(each)) for each in records]
    hidden = sum(max(0, len(own) - _ALARMS_SHOWN) for own in alarms) + len(adjustments[:-1])
    note = f" (--json has {hidden} more alarms and adjustments)" if hidden else ""
    title = f"Why it was in force: the {decision['type']} of {decision['date']}{note}"
    return Table(title, ("Date", "Event", "Model", "Reason"), rows, (0, 1, 2, 3))


def _why(record: dict[str, Any]) -> str:
    source = record.get("detector") or record.get("by")
    return f"{record['reason']} ({source})" if source else record["reason"]


def _shown(value: Any) -> str:
    if value is None:
        return "(missing)"
    return number_text(value) if isinstance(value, float) else str(value)
