"""Finding features that were filled in during the workout, and so give the loss away."""

import numpy as np
import polars as pl
from scipy.stats import rankdata

from engine.core.protocols import Floats
from engine.models.ids_and_dates import id_or_date
from engine.stats.bins import level_codes
from replay.hints import suggests

_LOANS, _LEAST_LOANS = 1_000, 30
# A correlation with the loss that no honest feature reaches, and one that is enough under the name of a recovery.
_SURE, _WITH_A_NAME = 0.97, 0.6
_BY_NAME = "its name speaks of the workout, and it follows the loss closely"
_MOST_TERMS, _MOST_DIVISORS = 4, 200


def find_loss_leaks(features: pl.DataFrame, lgd: Floats) -> dict[str, str]:
    """For each suspect, the evidence: it tells the loss alone, or as a share of another feature."""
    if len(lgd) < _LEAST_LOANS or not np.ptp(lgd):
        return {}
    rows = np.arange(0, len(lgd), -(-len(lgd) // (5 * _LOANS)))
    found = {each.name: evidence for each in features[rows] if (evidence := _alone(each, lgd[rows]))}
    # A loss of none or of all has been clipped, and no longer follows the amounts.
    rows = np.flatnonzero((lgd > 0) & (lgd < 1))
    rows = rows[:: len(rows) // _LOANS + 1]
    amounts = {
        each.name: np.nan_to_num(each.cast(pl.Float64).to_numpy()) for each in features[rows] if each.dtype.is_numeric()
    }
    sure = [name for name, evidence in found.items() if not evidence.startswith(_BY_NAME)]
    amounts = {name: values for name, values in amounts.items() if name not in sure and len(np.unique(values)) > 10}
    while len(rows) >= _LEAST_LOANS and (share := _as_a_share(amounts, lgd[rows])):
        names, divisor, fit = share
        for name in names:
            beside = "".join(f" and with '{other}'" for other in names if other != name)
            verdict = "it all but gives the loss away" if fit > _SURE else "it follows the loss closely"
            found[name] = f"as a share of '{divisor}'{beside} {verdict} (correlation {fit:.2f})"
            del amounts[name]
    return found


def _alone(column: pl.Series, lgd: Floats) -> str | None:
    named = suggests(column.name, "workout")
    if column.dtype.is_numeric():
        values = column.cast(pl.Float64).to_numpy()
        known = ~np.isnan(values)
        if known.sum() < _LEAST_LOANS or not np.ptp(values[known]) or not np.ptp(lgd[known]):
            return None
        fit, measure = np.corrcoef(rankdata(values[known]), rankdata(lgd[known]))[0, 1], "rank correlation"
        if abs(fit) > max(0.1, 4 / known.sum() ** 0.5) and (kind := id_or_date(column)) and kind[1]:
            return f"it is {kind[0]}, and yet follows the loss (rank correlation {fit:.2f})"
        if len(np.unique(values[known])) < 5 and not named:
            return None
    else:
        codes = np.unique(level_codes(column), return_inverse=True)[1]
        loans = np.bincount(codes)
        # Security or seniority may settle the loss in a few steps, and rare levels fit anything.
        if len(loans) > len(lgd) / 10 or (len(loans) < 5 and not named):
            return None
        fit, measure = (np.bincount(codes, lgd) / loans)[codes].std() / lgd.std(), "correlation"
    if abs(fit) > _SURE:
        return f"it all but gives the loss away ({measure} {fit:.2f})"
    return f"{_BY_NAME} ({measure} {fit:.2f})" if named and abs(fit) > _WITH_A_NAME else None


def _as_a_share(amounts: dict[str, Floats], lgd: Floats) -> tuple[list[str], str, float] | None:
    """The amounts that, summed with any signs and divided by another, give the loss; that other; and how closely."""
    if len(amounts) < 2 or not np.ptp(lgd):
        return None
    names, matrix = list(amounts), np.column_stack(list(amounts.values()))
    named = np.array([suggests(name, "workout") for name in names])
    divisors = [at for at in range(len(names)) if (matrix[:, at] > 0).mean() > 0.9]
    found = []
    for at in sorted(divisors, key=lambda at: not suggests(names[at], "exposure"))[:_MOST_DIVISORS]:
        rows = matrix[:, at] > 0
        shares = matrix[rows] / matrix[rows, at, None]
        # A slip in one amount must not hide the rest.
        shares = np.clip(shares, *np.quantile(shares, [0.01, 0.99], axis=0))
        terms, fits = _best_terms(shares, lgd[rows], min(_MOST_TERMS, int(rows.sum()) // 20))
        if fits and fits[-1] > _SURE:
            found.append((fits[-1], -len(terms), [names[term] for term in terms], names[at]))
        elif fits and named[terms[0]] and fits[0] > _WITH_A_NAME:
            found.append((fits[0], -1, [names[terms[0]]], names[at]))
    if not found:
        return None
    fit, _, culprits, divisor = max(found)
    return culprits, divisor, fit


def _best_terms(columns: Floats, target: Floats, most: int) -> tuple[list[int], list[float]]:
    """Forward selection, while a term removes a third of what is left; and the multiple correlation after each."""
    columns, left = columns - columns.mean(axis=0), target - target.mean()
    whole, least = left @ left, 1e-12 * (columns**2).sum(axis=0) + 1e-300
    terms, fits = list[int](), list[float]()
    while len(terms) < most and left @ left > 1e-3 * whole:
        sizes = (columns**2).sum(axis=0)
        gains = np.where(sizes > least, (left @ columns) ** 2 / np.maximum(sizes, least), 0)
        if gains[best := int(gains.argmax())] < left @ left / (3 if terms else 10):
            break
        unit = columns[:, best] / sizes[best] ** 0.5
        left, columns = left - unit * (unit @ left), columns - np.outer(unit, unit @ columns)
        terms.append(best)
        fits.append(float(np.sqrt(max(0.0, 1 - left @ left / whole))))
    return terms, fits
