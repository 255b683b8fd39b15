"""A streaming adaptive learning engine for credit risk."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__,
    submod_attrs={
        "commands.behaviour": ["behavioural_features"],
        "commands.compare.comparing": ["compare"],
        "commands.compare.result": ["Comparison", "open_comparison"],
        "commands.drift.checking": ["DriftReport", "check_drift"],
        "commands.ecl.provisioning": ["ecl"],
        "commands.ecl.result": ["Provision", "open_ecl"],
        "commands.impact.measuring": ["impact"],
        "commands.impact.result": ["Impact"],
        "commands.report.run_report": ["write_report"],
        "commands.run.running": ["run"],
        "core.detector": ["Detector"],
        "models.lifetime.periods": ["ecl_by_period"],
        "models.scorecard.estimator": ["Scorecard"],
        "models.scoring.scorer": ["Scorer"],
        "store.approvals": ["approve", "rollback"],
        "store.loading": ["load_model"],
        "store.reader": ["Run", "open_run"],
    },
)
