"""Behavioural scoring: a tape's rows as the loans of a second loop."""
