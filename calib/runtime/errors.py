"""The failures that a user can cause. Each message is one line that names the cause."""


class SearcherError(Exception):
    """Base of every error that searcher raises on purpose."""


class InputError(SearcherError):
    """A file or sequence is missing, unreadable or of the wrong kind."""


class OptionError(SearcherError, ValueError):
    """An option is out of range, or contradicts another."""


class ScoringError(SearcherError):
    """A scoring system is malformed, or has no local-alignment statistics."""


class StoreError(SearcherError):
    """The parameter store cannot be read or written."""


class ClusterError(SearcherError):
    """A Dask cluster cannot run the search."""
