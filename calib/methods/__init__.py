"""Estimators of the statistical parameters."""
