"""Runs the estimator that is asked for. Each is imported only then."""

from __future__ import annotations

from dataclasses import replace
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from calib.runtime.errors import OptionError
from calib.runtime.notices import Progress, no_progress

if TYPE_CHECKING:
    from calib.parameters import Parameters
    from calib.scoring.system import ScoringSystem

METHODS = ("auto", "island", "global", "direct", "censored", "declump")
FINEST_PRECISION, COARSEST_PRECISION = 0.0002, 0.1
DEFAULT_LENGTH = 500


def estimate(
    system: ScoringSystem,
    *,
    method: str = "auto",
    precision: float = 0.005,
    seed: int = 1,
    threads: int | None = None,
    progress: Progress = no_progress,
    length: int | None = None,
    cutoff: float | None = None,
) -> Parameters:
    """Simulates until the relative standard error of lambda is `precision` or less.

    With `length`, the estimates hold for two sequences of that length, edge effects included; direct, censored
    and declump always have one. `cutoff` is the lowest score that is fitted, in the units of the matrix as written.
    Raises ScoringError in or near the linear regime.
    """
    from calib.methods.batches import Sampling
    from calib.methods.ungapped import ungapped_parameters
    from calib.runtime.threads import thread_count

    _check(method, precision, seed, length, cutoff)
    if system.frameshifts and (method not in ("auto", "global") or length is not None or cutoff is not None):
        raise OptionError("frameshifts are calibrated by the global method alone, which takes no length or cutoff")
    run = Sampling(precision, seed, thread_count(threads), progress)
    if method == "auto" and (length is not None or cutoff is not None):
        method = "island"
    if system.gaps is None and method in ("auto", "global"):
        parameters = ungapped_parameters(system)
    else:
        from calib.methods.simulation import simulate

        if length is None and method in ("direct", "censored", "declump"):
            length = DEFAULT_LENGTH
        parameters = simulate(system, "global" if method == "auto" else method, run, length, cutoff)
    return replace(parameters, created=datetime.now(UTC).isoformat(timespec="seconds"))


def _check(method: str, precision: float, seed: int, length: int | None, cutoff: float | None) -> None:
    if method not in METHODS:
        raise OptionError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    if not FINEST_PRECISION <= precision <= COARSEST_PRECISION:
        raise OptionError(f"precision must be from {FINEST_PRECISION} to {COARSEST_PRECISION}, not {precision}")
    if not 0 <= seed < 2**63:
        raise OptionError(f"seed must be from 0 to 2^63 - 1, not {seed}")
    if length is not None and method == "global":
        raise OptionError("the global method gives asymptotic estimates only, and takes no length")
    if cutoff is not None and method in ("global", "direct"):
        raise OptionError(f"the {method} method takes no cutoff; island, censored and declump do")
    if cutoff is not None and not 0 < cutoff < 2**30:
        raise OptionError(f"cutoff must be a positive score, not {cutoff}")
    longest = 3000 if method == "declump" else 20_000
    if length is not None and not 20 <= length <= longest:
        raise OptionError(f"length must be from 20 to {longest:,} for this method, not {length}")
