"""The three kinds of result. Each has one name, for its table in the store and its list in an export file."""

from collections.abc import Callable
from typing import Any

from calib.correction.result import Correction
from calib.parameters import Parameters
from calib.tail.result import Tail
from db.correction_records import correction_record, read_correction
from db.records import Record, read_set, set_record
from db.tail_records import read_tail, tail_record

Result = Parameters | Tail | Correction

READERS: dict[str, Callable[[Any], Result]] = {
    "parameter_sets": read_set,
    "tails": read_tail,
    "corrections": read_correction,
}


def kind_of(result: Result) -> str:
    if isinstance(result, Correction):
        return "corrections"
    return "tails" if isinstance(result, Tail) else "parameter_sets"


def record_of(result: Result) -> Record:
    if isinstance(result, Correction):
        return correction_record(result)
    return tail_record(result) if isinstance(result, Tail) else set_record(result)


def id_of(result: Result) -> str:
    return record_of(result)["id"]
