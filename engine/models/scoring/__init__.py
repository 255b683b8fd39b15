"""Scoring loans with a fitted model."""
