"""The corrections that ship with the product: for each system, an export file beside that of its set."""

import json
from pathlib import Path

from calib.correction.result import Correction
from calib.scoring.system import ScoringSystem
from db.correction_records import read_correction
from db.shipped.sets import DIRECTORY, shipped_path

SUFFIX = ".corrections"


def corrections_path(system: ScoringSystem) -> Path:
    return shipped_path(system).with_suffix(SUFFIX)


def shipped_corrections(system: ScoringSystem, model_key: str | None = None) -> list[Correction]:
    """All that ship for the system, or only those for one model."""
    ending = "".join(corrections_path(system).suffixes[-2:])
    records = [
        record for path in DIRECTORY.glob("*" + ending) for record in json.loads(path.read_bytes())["corrections"]
    ]
    return [read_correction(record) for record in records if model_key in (None, record["model_key"])]
