"""The measured correction of a parameter set: shipped, stored, or measured on first use."""

from dataclasses import replace

from calib.correction.result import USUAL_DEPTH, Correction, Model
from calib.parameters import Parameters
from calib.runtime.notices import Progress, log, no_progress
from db.shipped.corrections import shipped_corrections
from db.store import Store
from searcher.systems.calibration import OptionalStore

_MOST_REMEMBERED = 64
# A program whose store cannot be written still measures each correction only once.
_measured: dict[tuple[str, str, int], Correction] = {}


def _identity(correction: Correction) -> tuple[str, str, int]:
    return correction.set_key, correction.model_key, correction.depth


def correction_for(
    parameters: Parameters,
    model: Model,
    store: OptionalStore,
    *,
    depth: int = USUAL_DEPTH,
    threads: int | None = None,
    progress: Progress = no_progress,
) -> Correction:
    """Wherever it comes from, it has the same numbers."""
    system, wanted = parameters.system, (parameters.key, model.key, depth)
    for correction in shipped_corrections(system, model.key):
        if _identity(correction) == wanted:
            return correction
    for correction in store.read(lambda opened: opened.corrections(system)) or ():
        if _identity(correction) == wanted:
            return correction

    log.info("measuring the chance scores of %s (%s), once", system, model.name)
    if (measured := _measured.get(wanted)) is None:
        from calib.correction.measuring import measure_correction

        if len(_measured) >= _MOST_REMEMBERED:
            _measured.clear()
        measured = _measured[wanted] = measure_correction(parameters, model, depth, threads, progress)
    correction = replace(measured, system=system)
    store.save(correction)
    return correction


def corrections_of(parameters: Parameters, store: Store) -> list[Correction]:
    """All that are shipped or stored for this set."""
    found = [*shipped_corrections(parameters.system), *store.corrections(parameters.system)]
    distinct = {_identity(correction): correction for correction in found if correction.set_key == parameters.key}
    return list(distinct.values())
