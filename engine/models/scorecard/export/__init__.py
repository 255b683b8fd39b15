"""A scorecard in forms that other systems run: SQL, PMML, and its points table as CSV or JSON."""
