"""Statistics that know no model: bins, metrics, back-tests, splitters and two-sample tests."""
