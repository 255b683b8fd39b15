"""Lifetime PD and expected credit loss: curves, the economy, schedules, stages and the arithmetic."""
