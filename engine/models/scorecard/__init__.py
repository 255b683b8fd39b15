"""Binning, selection and points."""
