"""Tails as JSON objects."""

from typing import Any

import numpy as np

from calib.runtime.errors import InputError, OptionError
from calib.tail.result import Fit, Request, Rung, Tail
from db.fields import LARGEST, Fields, is_number
from db.records import Record, check_id, read_run, run_record

_SHAPE = "length", "length2", "best"
_COUNTS = "bin_width", "n_runs", "n_sweeps", "burn_in"
_CURVES = "log10_p", "log10_p_se", "log10_tail", "log10_tail_se"


def tail_record(tail: Tail) -> Record:
    request = tail.request
    result = {
        "depth": float(request.depth),
        "reach": request.reach,
        "precision": float(request.precision),
        **{name: getattr(tail, name) for name in (*_COUNTS, *_CURVES, "overlaps")},
        "fit": tail.span_fit and tail.span_fit._asdict(),
        "rungs": [rung._asdict() for rung in tail.rungs],
    }
    return run_record(tail, {**{name: getattr(request, name) for name in _SHAPE}, "result": result})


def _numbers(values: Any, size: int, name: str, *, holes: bool = False) -> np.ndarray:
    valid = isinstance(values, list) and len(values) == size > 0
    if not valid or not all(is_number(value, -LARGEST, LARGEST) or (holes and value is None) for value in values):
        raise InputError(f"{name} must be a list of {size or 'some'} numbers")
    return np.array(values, float)


def _rung(fields: Fields) -> Rung:
    return Rung(
        fields.number("beta", 0),
        fields.number("mean", 0),
        fields.whole("equilibration") if fields.has("equilibration") else None,
        fields.number("autocorrelation"),
        fields.number("gelman_rubin", 0),
        fields.flag("converged"),
    )


def read_tail(record: Any) -> Tail:
    """Raises InputError unless all is in order."""
    fields = Fields(record, "a tail")
    run, result = read_run(fields), Fields(fields.mapping("result"), "result")
    try:
        request = Request(
            fields.whole("length"),
            fields.whole("length2"),
            fields.whole("best"),
            result.number("depth"),
            result.whole("reach"),
            result.number("precision"),
            run.pop("seed"),
        )
    except OptionError as error:
        raise InputError(str(error)) from error
    n_levels = len(result.items("log10_tail"))
    rungs = tuple(_rung(Fields(rung, "a rung")) for rung in result.items("rungs"))
    fit = Fields(result.mapping("fit"), "fit") if result.has("fit") else None
    run |= {name: result.whole(name, 1, 2**31) for name in _COUNTS}
    run |= {name: _numbers(result.items(name), n_levels, name, holes="tail" not in name) for name in _CURVES}
    tail = Tail(
        request=request,
        span_fit=Fit._make(map(fit.number, Fit._fields)) if fit else None,
        rungs=rungs,
        overlaps=np.array([_numbers(row, len(rungs), "a row of overlaps") for row in result.items("overlaps")]),
        **run,
    )
    check_id(record)
    return tail
