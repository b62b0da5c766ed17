"""How the library speaks without printing: a logger for notices, and a callback for progress."""

import logging
from collections.abc import Callable

log = logging.getLogger("searcher")
log.addHandler(logging.NullHandler())

Progress = Callable[[str, float], None]
"""Called with the name of a stage and the fraction of it that is done."""


def no_progress(stage: str, fraction: float) -> None:
    """The Progress of a caller who does not want any."""
