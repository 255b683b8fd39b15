"""Every test on one pair of samples, and the kinds of shift that they add up to."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from engine.commands.drift.settings import DriftSettings
from engine.stats.shift.autoencoder import autoencoder_shift
from engine.stats.shift.base import FEWEST_LOANS, Loans, Shift
from engine.stats.shift.mmd import mmd_shifts
from engine.stats.shift.outcome import FEWEST_OUTCOMES, LEVEL, LIKE_FOR_LIKE, LINK, ModelErrors, outcome_shifts
from engine.stats.shift.univariate import feature_shifts

_MOST_NAMED = 5


@dataclass(frozen=True)
class Comparison:
    """The tests of each feature, of all features together and of the outcome. `untested` says what was left out."""

    reference: str
    current: str
    reference_loans: int
    current_loans: int
    alpha: float
    features: tuple[Shift, ...] = ()
    joint: tuple[Shift, ...] = ()
    outcome: tuple[Shift, ...] = ()
    errors: tuple[ModelErrors, ...] = ()
    untested: str = ""

    def found(self, shift: Shift) -> bool:
        """A shift counts when it is both significant and large enough to matter."""
        return shift.p_value < self.alpha and shift.material

    def finding(self, shift: Shift) -> str:
        return "shifted" if self.found(shift) else "too small to matter" if shift.p_value < self.alpha else ""

    @property
    def shifted_features(self) -> list[str]:
        """From the largest effect down."""
        return [shift.signal for shift in self.features if self.found(shift)]

    @property
    def kinds(self) -> list[str]:
        """Which of "features", "outcome rate" and "link" have shifted."""
        outcome = {shift.signal for shift in self.outcome if self.found(shift)}
        seen = {
            "features": any(map(self.found, self.features + self.joint)),
            "outcome rate": bool(outcome - {LINK}),
            "link": LINK in outcome,
        }
        return [kind for kind, shifted in seen.items() if shifted]

    @property
    def verdict(self) -> str:
        sentences = [self._on_features(), self._on_outcome()]
        if "link" in self.kinds:
            sentences.append("The link between features and outcome changed: a model of the reference is out of date.")
        if self.features and not self.kinds:
            sentences = ["No shift is both significant and large enough to matter."]
        return " ".join(filter(None, [*sentences, self.untested]))

    def _on_features(self) -> str:
        if names := self.shifted_features:
            more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
            return f"{len(names)} of {len(self.features)} features shifted: {', '.join(names[:_MOST_NAMED])}{more}."
        return "The features shifted together, though no single one did." if "features" in self.kinds else ""

    def _on_outcome(self) -> str:
        tests = {shift.signal: shift for shift in self.outcome}
        if "outcome rate" not in self.kinds:
            return ""
        level, like = tests[LEVEL], tests.get(LIKE_FOR_LIKE)
        if like is None:
            return f"The outcome shifted ({level.detail})."
        if not self.found(level):
            return f"The outcome's level held up ({level.detail}), but {like.detail}."
        if self.found(like):
            return f"The outcome shifted ({level.detail}), and {like.detail}."
        mix = "features" in self.kinds and not like.material
        return f"The outcome shifted ({level.detail}){', about as the shift in features implies' if mix else ''}."

    def to_dict(self) -> dict[str, Any]:
        tests = {
            family: [asdict(shift) | {"shifted": self.found(shift)} for shift in getattr(self, family)]
            for family in ("features", "joint", "outcome")
        }
        return {"verdict": self.verdict, "kinds": self.kinds} | asdict(self) | tests


def compare(reference: Loans, current: Loans, names: tuple[str, str], settings: DriftSettings) -> Comparison:
    result = Comparison(*names, len(reference), len(current), settings.alpha)
    if min(len(reference), len(current)) < FEWEST_LOANS:
        return replace(result, untested=f"Not tested: each sample needs {FEWEST_LOANS} loans.")
    features = sorted(feature_shifts(reference, current), key=lambda shift: -shift.effect)
    joint = mmd_shifts(reference, current, settings.seed)
    if settings.autoencoder:
        joint.append(autoencoder_shift(reference, current, settings.seed))
    result = replace(
        result, features=_held_to(settings.min_effect, features), joint=_held_to(settings.min_effect, joint)
    )
    if settings.outcome == "none":
        return result

    before, now = reference.with_known_outcome(), current.with_known_outcome()
    if min(len(before), len(now)) < FEWEST_LOANS:
        return replace(
            result,
            untested=f"The outcome was not tested: each sample needs {FEWEST_LOANS} loans whose outcome is known.",
        )
    binary = settings.outcome == "default"
    outcome, errors = outcome_shifts(before, now, binary=binary, seed=settings.seed)
    needs = (
        f"{FEWEST_OUTCOMES} bad and {FEWEST_OUTCOMES} good loans"
        if binary
        else f"{FEWEST_OUTCOMES} LGDs, not all equal"
    )
    untested = "" if errors else f"The link was not tested: each sample needs {needs}."
    return replace(
        result, outcome=_held_to(settings.min_outcome_effect, outcome), errors=tuple(errors), untested=untested
    )


def _held_to(min_effect: float, shifts: list[Shift]) -> tuple[Shift, ...]:
    return tuple(replace(shift, min_effect=min_effect) for shift in shifts)
