"""What a shim runs: `python -m searcher.cli.blast.stand_in seeded|exact COMMAND FLAGS...`."""

import logging
from collections.abc import Sequence

from calib.runtime.notices import log
from searcher.cli.blast.commands import COMMANDS
from searcher.cli.blast.flags import BLAST_PROGRAMS
from searcher.cli.blast.syntax import MissingDatabaseError, StandIn
from searcher.cli.main import main, run_command

# Some pipelines take any text on standard error for a failure. So a shim tells only of the faults that BLAST+
# warns of too, and of a list that it has cut and BLAST+ would give whole.
_INPUT_FAULTS = (
    "the query is empty",
    "is empty and is left out",
    "has characters that are no letters",
    "descendants of taxids need",
)
_SEARCH_FAULTS = "leaves the database empty", "names of taxa need", "the list of them was cut short"


def _status(error: Exception) -> int:
    return 2 if isinstance(error, MissingDatabaseError) else 1


def run(args: Sequence[str]) -> int:
    mode, name, *flags = args
    faults = _INPUT_FAULTS + _SEARCH_FAULTS * (name in BLAST_PROGRAMS)

    def is_shown(record: logging.LogRecord) -> bool:
        return "-verbose" in flags or any(words in record.getMessage() for words in faults)

    log.addFilter(is_shown)
    try:
        return run_command(COMMANDS[name], flags, StandIn(is_exact=mode == "exact"), _status)
    finally:
        log.removeFilter(is_shown)


if __name__ == "__main__":
    main(run)
