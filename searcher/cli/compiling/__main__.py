"""`searcher compile` starts this once for each kind of CPU."""

import sys

from calib.runtime.errors import SearcherError
from searcher.cli.compiling.building import work
from searcher.cli.terminal import say

try:
    work(*sys.argv[1:])
except SearcherError as error:
    say(f"error: {error}")
    sys.exit(1)
except KeyboardInterrupt:
    sys.exit(130)
