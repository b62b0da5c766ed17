"""Exact sequence search with calibrated E-values."""
