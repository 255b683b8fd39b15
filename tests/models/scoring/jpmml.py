"""Evaluate each NAME.pmml in a folder on NAME.loans, into NAME.results. It runs apart, to keep Java out of pytest."""

import sys
from pathlib import Path

import polars as pl

if __name__ == "__main__":
    from jpmml_evaluator import make_evaluator

    for path in Path(sys.argv[1]).glob("*.pmml"):
        evaluator = make_evaluator(str(path), backend="jpype").verify()
        loans = pl.read_parquet(path.with_suffix(".loans")).select(f.getName() for f in evaluator.getInputFields())
        results = evaluator.evaluateAll(loans.to_pandas().astype(object), parallelism=1)
        assert "errors" not in results, results["errors"].dropna().head().tolist()
        pl.DataFrame(results.to_dict("list"), strict=False).write_parquet(path.with_suffix(".results"))
