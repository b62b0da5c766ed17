"""Checks that users run on their own data: false hits among decoys, and what seeds lose."""
