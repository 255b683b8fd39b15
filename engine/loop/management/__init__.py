"""Carrying out a policy's decisions: fitting, blending, calibrating and promoting models."""
