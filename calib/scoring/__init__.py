"""Alphabets, matrices, gap costs and background frequencies."""
