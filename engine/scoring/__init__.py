"""Using a stored model: scoring new loans, and explaining old ones."""
