"""Searches in rounds, each with a profile of what the earlier ones found."""
