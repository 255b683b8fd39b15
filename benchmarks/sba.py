"""The SBA test: loans approved in 2003 to 2010, bad if charged off within 36 months."""

import polars as pl

import engine


def sba_test(result: engine.Run) -> dict[str, float]:
    """Each figure is weighted, taken by approval year, and averaged over the eight years."""
    years = result.vintages.filter(pl.col("year").is_between(2003, 2010))
    error = (pl.col("predicted") / pl.col("actual")).log().abs()
    return years.select("gini", "log_loss", calibration_error=error).mean().row(0, named=True)
