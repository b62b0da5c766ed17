"""The database scan and the alignment of what it finds."""
