"""Consistency rules and derived ratios."""

from engine.models.preparation.pipeline import Preparation

__all__ = ["Preparation"]
