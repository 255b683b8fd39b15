"""Models of loss given default."""
