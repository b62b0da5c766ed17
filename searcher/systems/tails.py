"""The true distribution of scores far into its tail: measured once, then taken from the store."""

import math
from dataclasses import replace

from calib.runtime.errors import OptionError
from calib.runtime.notices import Progress, log, no_progress
from calib.scoring.system import ScoringSystem
from calib.tail.result import Request, Tail
from searcher.systems.calibration import OptionalStore, StoreName, open_store
from searcher.systems.scoring import Scoring, resolve


def tail(
    scoring: Scoring = Scoring(),  # noqa: B008
    *,
    length: int,
    length2: int | None = None,
    best: int = 1,
    score: float | None = None,
    depth: float = 40.0,
    precision: float = 0.1,
    seed: int = 1,
    threads: int | None = None,
    store: StoreName = None,
    progress: Progress = no_progress,
) -> Tail:
    """The distribution of the best local score of two random sequences, or of the sum of the `best` highest.

    It runs down to a P-value of 10^-depth, and on to `score` if that is further. `precision` is the relative
    standard error wanted for the last P-value. The result is saved, and the same request later gets it back.
    """
    system = resolve(scoring)
    if system.frameshifts:
        raise OptionError("tails are measured on two sequences of one kind, and take no frameshift cost")
    request = Request(length, length if length2 is None else length2, best, depth, 0, precision, seed)
    highest = best * min(request.length, request.length2) * int(system.scores.max())
    if score is not None and not 0 <= score <= highest:
        raise OptionError(f"at these lengths a score under {system} lies from 0 to {highest}, and cannot be {score:g}")
    optional_store = OptionalStore(open_store(store))
    found = _reused_or_measured(system, request, optional_store, threads, progress)
    if score is not None and found.log10_p_value(score) is None and found.log10_tail[-1] <= -depth:
        # Only a few distinct requests can arise, so that one deeper run serves the neighbouring scores too.
        stride = math.ceil(found.scores[-1] / system.span / 4)
        deeper = replace(request, reach=stride * math.ceil(score / system.span / stride))
        found = _reused_or_measured(system, deeper, optional_store, threads, progress)
    if not all(rung.converged for rung in found.rungs[1:]):
        log.warning("the coldest chains did not converge, so the result ends at score %d", found.scores[-1])
    elif found.log10_tail[-1] > -depth and found.scores[-1] + found.step <= highest:
        log.info("the result ends at score %d: higher ones cannot occur, or were not reached", found.scores[-1])
    elif found.log10_tail_se[-1] * math.log(10) > 1.01 * precision:
        log.warning("sampling reached its limit of work before the precision asked for")
    return found


def _reused_or_measured(
    system: ScoringSystem, request: Request, store: OptionalStore, threads: int | None, progress: Progress
) -> Tail:
    for stored in store.read(lambda opened: opened.tails(system)) or ():
        if stored.request == request:
            log.info("reusing the stored tail for lengths %d and %d", request.length, request.length2)
            return replace(stored, system=system)
    from calib.tail.measuring import measure

    single = None
    if request.best > 1:
        single = _reused_or_measured(system, replace(request, best=1, reach=0), store, threads, progress)
    measured = measure(system, request, single=single, threads=threads, progress=progress)
    store.save(measured)
    return measured
