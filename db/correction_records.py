"""Corrections as JSON objects."""

from typing import Any

from calib.correction.result import Correction, Curve
from calib.runtime.errors import InputError
from calib.tail.result import MAX_DEPTH, MAX_LENGTH
from db.fields import Fields
from db.records import Record, check_id, read_run, run_record

_MOST_NATS = 10_000  # far beyond any score that is measured


def correction_record(correction: Correction) -> Record:
    about = {name: getattr(correction, name) for name in ("set_key", "model", "model_key", "depth")}
    return run_record(correction, about | {"curves": [curve._asdict() for curve in correction.curves]})


def _curve(fields: Fields) -> Curve:
    curve = Curve(
        fields.whole("query_length", 1, MAX_LENGTH),
        fields.whole("subject_length", 1, MAX_LENGTH),
        fields.numbers("nats", -_MOST_NATS, _MOST_NATS),
        fields.numbers("errors", 0, _MOST_NATS),
    )
    if not 2 <= len(curve.nats) == len(curve.errors):
        raise InputError("a curve must have two scores or more, and an error for each")
    return curve


def read_correction(record: Any) -> Correction:
    """Raises InputError unless all is in order."""
    fields = Fields(record, "a correction")
    correction = Correction(
        set_key=fields.text("set_key"),
        model=fields.text("model"),
        model_key=fields.text("model_key"),
        depth=fields.whole("depth", 1, MAX_DEPTH),
        curves=tuple(_curve(Fields(curve, "a curve")) for curve in fields.items("curves")),
        **read_run(fields),
    )
    check_id(record)
    return correction
