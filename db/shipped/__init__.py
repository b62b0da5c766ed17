"""The sets that ship with the product: one export file each, found by the key in its name."""

import re
from pathlib import Path

from calib.parameters import Parameters
from calib.scoring.system import ScoringSystem
from db.exchange import imported

DIRECTORY = Path(__file__).parent


def _ending(system: ScoringSystem) -> str:
    return f".{system.key[:12]}.json"


def shipped_path(system: ScoringSystem) -> Path:
    return DIRECTORY / (re.sub(r"\W+", "_", str(system)).strip("_") + _ending(system))


def shipped_sets(system: ScoringSystem | None = None) -> list[Parameters]:
    paths = sorted(DIRECTORY.glob("*" + (_ending(system) if system else ".json")))
    return [found for path in paths for found in imported(path.read_bytes(), str(path), "shipped")]
