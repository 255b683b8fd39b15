"""Binning, weight of evidence, selection and points."""
