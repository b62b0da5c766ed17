"""Scoring systems and their statistics."""
