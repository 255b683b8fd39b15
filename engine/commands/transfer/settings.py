"""The settings of `engine transfer`."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from engine.core.settings.base import Folded, Listed, Settings
from engine.core.settings.lgd import ApplySettings, DefaultsSettings
from engine.core.settings.source import Seed


class TransferSettings(DefaultsSettings):
    regime: Annotated[Literal["transfer", "zero-shot", "target-only"] | None, Folded] = Field(
        None, description="What to learn from.  [default: transfer, or target-only for one table]"
    )
    pretrain_on: Annotated[Literal["shared", "all"], Folded] = Field(
        "shared", description="The source's features to pre-train on."
    )
    head: Annotated[Literal["mixture", "point"], Folded] = Field(
        "mixture", description="Predict a distribution, or a point estimate."
    )
    components: int = Field(3, ge=1, le=20, title="N", description="The number of Gaussians in the mixture.")
    width: int = Field(16, ge=8, le=256, multiple_of=8, title="N", description="The size of each token.")
    epochs: int = Field(40, ge=1, le=10_000, title="N", description="The most epochs in a stage of training.")
    correct_label_shift: bool = Field(True, description="Re-estimate the mixture's weights on the target first.")
    fallback: bool = Field(True, description="Keep a target-only network if transfer validates worse.")


class PredictSettings(ApplySettings):
    quantiles: Annotated[tuple[Annotated[float, Field(gt=0, lt=1)], ...], Listed] = Field(
        (0.05, 0.5, 0.95), min_length=1, max_length=100, title="A,B", description="The quantiles to give for each loan."
    )


class PairSettings(Settings):
    out: Path = Field(title="DIR", description="The folder to write the three tables to.")
    shift: Annotated[Literal["none", "covariate", "conditional", "label", "combined"], Folded] = Field(
        "covariate", description="How the target differs from the source."
    )
    strength: float = Field(1.0, title="X", description="The size of the shift, from 0 to 2.")
    features: Annotated[Literal["equal", "smaller", "larger"], Folded] = Field(
        "equal", description="The target's feature set, next to the source's."
    )
    source_loans: int = Field(5000, title="N", description="The number of defaults in the source.")
    target_loans: int = Field(300, title="N", description="The number of defaults in the target.")
    held_out_loans: int = Field(1000, ge=1, title="N", description="The number of further target defaults, to test on.")
    seed: Seed = 0
