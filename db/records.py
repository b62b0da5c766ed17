"""Results as JSON objects: the one form behind rows of the store, export files and shipped sets."""

import hashlib
import json
from typing import Any

import numpy as np

from calib.parameters import BaseLengths, Parameters
from calib.runtime.errors import InputError
from calib.scoring.alphabet import LETTERS
from calib.scoring.matrix import Gaps, Matrix
from calib.scoring.system import Frameshifts, ScoringSystem
from db.fields import LARGEST, Fields, is_number

Record = dict[str, Any]

ID_DIGITS = 12
_LARGEST_SCORE = 2**30
_LOWEST_ESTIMATES = {
    "lambda": 1 / LARGEST,
    "K": 1 / LARGEST,
    "alpha": 1 / LARGEST,
    "beta": -LARGEST,
    "length_variance": 0.0,
    "length_covariance": -LARGEST,
}
_LOWEST_VALUES = _LOWEST_ESTIMATES | {f"{name}_se": 0.0 for name in _LOWEST_ESTIMATES}
_NOT_IN_ID = ("id", "created", "seconds")


def _attribute(name: str) -> str:
    return "lambda_" if name == "lambda" else name


def _printable(name: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in name)


def _id_of(record: Record) -> str:
    """The same for a simulation and its repeat, in any store. It also serves as the record's checksum."""
    content = {name: value for name, value in record.items() if name not in _NOT_IN_ID}
    if content.get("base_lengths") is None:  # as in the store's row of any set without frameshifts
        content.pop("base_lengths", None)
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()[:ID_DIGITS]


def _system_record(system: ScoringSystem) -> Record:
    return {
        "matrix": _printable(system.matrix.name),
        "scale": system.matrix.scale,
        "letters": system.matrix.letters,
        "scores": system.matrix.scores,
        "gap_open": system.gaps and system.gaps.open,
        "gap_extend": system.gaps and system.gaps.extend,
        "background": _printable(system.background_name),
        "frequencies": {letter: system.background[letter] for letter in system.letters},
        **({"frameshifts": system.frameshifts._asdict()} if system.frameshifts else {}),
    }


def _read_system(fields: Fields) -> ScoringSystem:
    letters = fields.text("letters", r"\S{1,64}", "up to 64 letters")
    if len(set(letters)) < len(letters):
        raise InputError("a letter is listed twice")
    rows = fields.items("scores")
    if len(rows) != len(letters) or not all(isinstance(row, list) and len(row) == len(letters) for row in rows):
        raise InputError(f"scores must be {len(letters)} rows of {len(letters)}, one for each letter")
    if not all(type(score) is int and abs(score) <= _LARGEST_SCORE for row in rows for score in row):
        raise InputError(f"scores must be whole numbers within {_LARGEST_SCORE} of zero")
    frequencies = fields.mapping("frequencies")
    if not frequencies or not set(frequencies) <= set(letters):
        raise InputError("frequencies must be given for letters of the matrix")
    if not all(is_number(frequency, 1e-100, LARGEST) for frequency in frequencies.values()):
        raise InputError("frequencies must be positive numbers")
    gaps = None
    if fields.has("gap_open") or fields.has("gap_extend"):
        gaps = Gaps(fields.whole("gap_open", 0, _LARGEST_SCORE), fields.whole("gap_extend", 0, _LARGEST_SCORE))
    matrix = Matrix(fields.text("matrix"), letters, np.array(rows, np.int64), fields.whole("scale", 1, _LARGEST_SCORE))
    frameshifts = None
    if fields.has("frameshifts"):
        if gaps is None or matrix.kind != "protein" or not set(frequencies) <= set(LETTERS):
            raise InputError("frameshifts need gap costs and a matrix of amino acids")
        frameshifts = _read_frameshifts(Fields(fields.mapping("frameshifts"), "frameshifts"))
    return ScoringSystem(matrix, gaps, frequencies, fields.text("background"), frameshifts)


def _read_frameshifts(fields: Fields) -> Frameshifts:
    fields.only(Frameshifts._fields)
    return Frameshifts(
        cost=fields.whole("cost", 1, _LARGEST_SCORE),
        codons=fields.text("codons", r"[A-Z*]{64}", "the letters of 64 codons"),
        gencode=fields.whole("gencode", 1),
        in_query=fields.flag("in_query"),
    )


def _read_base_lengths(fields: Fields, system: ScoringSystem) -> BaseLengths | None:
    if not system.frameshifts:
        if fields.has("base_lengths"):
            raise InputError("base_lengths belong only to a system with frameshifts")
        return None
    terms = Fields(fields.mapping("base_lengths"), "base_lengths")
    terms.only(BaseLengths._fields)
    return BaseLengths(*(terms.number(name, 0) for name in BaseLengths._fields))


def run_record(result: Any, particulars: Record) -> Record:
    """The record of any result: `particulars`, and the fields that `read_run` reads."""
    run = {name: getattr(result, name) for name in ("seed", "cells", "created", "version")}
    record = {**particulars, **run, "seconds": float(result.seconds), "system": _system_record(result.system)}
    # Through JSON and back, so that NumPy's types become Python's, and NaN becomes null.
    record = json.loads(json.dumps(record, default=lambda value: value.tolist()), parse_constant=lambda _: None)
    return {"id": _id_of(record), **record}


def read_run(fields: Fields) -> dict[str, Any]:
    return {
        "system": _read_system(Fields(fields.mapping("system"), "system")),
        "seed": fields.whole("seed") if fields.has("seed") else None,
        "cells": fields.whole("cells"),
        "seconds": fields.number("seconds", 0),
        "created": fields.text("created", r"(\d{4}-\d\d-\d\d[-+:.TZ \d]{0,30})?", "a date in ISO 8601"),
        "version": fields.text("version"),
    }


def check_id(record: Record) -> None:
    if record.get("id") != _id_of(record):
        raise InputError("it has changed since it was written, for its id no longer matches")


def set_record(parameters: Parameters) -> Record:
    # Adding zero turns -0.0, which SQLite does not keep, into 0.0.
    values = {name: float(getattr(parameters, _attribute(name))) + 0.0 for name in _LOWEST_VALUES}
    about = {"method": parameters.method, "length": parameters.length, "evidence": parameters.evidence}
    if parameters.base_lengths:
        about["base_lengths"] = parameters.base_lengths._asdict()
    return run_record(parameters, values | about)


def read_set(record: Any) -> Parameters:
    """Raises InputError unless all is in order. A set that someone wrote or edited has no id and no evidence."""
    fields = Fields(record, "a parameter set")
    run = read_run(fields)
    fields.only({"id", "method", "length", "evidence", "base_lengths", *_LOWEST_VALUES, *run})
    run |= {_attribute(name): fields.number(name, low) for name, low in _LOWEST_VALUES.items()}
    parameters = Parameters(
        method=fields.text("method", r"[\w -]{1,40}", "a short name"),
        length=fields.whole("length", 1) if fields.has("length") else None,
        evidence=fields.mapping("evidence") if fields.has("evidence") else {},
        base_lengths=_read_base_lengths(fields, run["system"]),
        source="stored",
        **run,
    )
    if fields.has("id") or parameters.evidence:
        check_id(record)
    return parameters
