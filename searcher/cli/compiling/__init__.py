"""The work of `searcher compile`."""
