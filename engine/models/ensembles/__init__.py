"""Ensembles: reweighted over time, or weighted loan by loan."""
