"""Scoring systems as users name them, and the parameters that are found or measured for each."""
