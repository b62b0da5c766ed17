"""The sets that ship with the product: one export file each, found by the key in its name."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from calib.parameters import Parameters
from calib.scoring.system import ScoringSystem
from db.exchange import imported

DIRECTORY = Path(__file__).parent


def _ending(system: ScoringSystem) -> str:
    return f".{system.key[:12]}.json"


def shipped_path(system: ScoringSystem) -> Path:
    return DIRECTORY / (re.sub(r"\W+", "_", str(system)).strip("_") + _ending(system))


def _read(pattern: str) -> Iterator[Parameters]:
    for path in sorted(DIRECTORY.glob(pattern)):
        for result in imported(path.read_bytes(), str(path)):
            assert isinstance(result, Parameters)
            yield replace(result, source="shipped")


def shipped_for(system: ScoringSystem) -> Parameters | None:
    return next(_read("*" + _ending(system)), None)


def shipped_sets() -> list[Parameters]:
    return sorted(_read("*.json"), key=lambda found: (found.system.matrix.name, found.system.gaps or ()))
