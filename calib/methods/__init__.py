"""Estimators of the statistical parameters. Each is imported when it is asked for."""

from __future__ import annotations

import time
from dataclasses import replace
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

from calib.errors import OptionError
from calib.notices import Progress, no_progress

if TYPE_CHECKING:
    from calib.methods.batches import Run
    from calib.parameters import Parameters
    from calib.scoring.system import ScoringSystem

METHODS = ("auto", "island", "global", "direct", "censored", "declump")
FINEST_PRECISION, COARSEST_PRECISION = 0.0002, 0.1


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
    from calib.methods.batches import Run
    from calib.methods.ungapped import ungapped_parameters
    from calib.threads import thread_count

    _check(method, precision, seed, length, cutoff)
    run = Run(precision, seed, thread_count(threads), progress)
    if method == "auto" and (length is not None or cutoff is not None):
        method = "island"
    if system.gaps is None and method in ("auto", "global"):
        parameters = ungapped_parameters(system)
    else:
        parameters = _simulate(system, "global" if method == "auto" else method, run, length, cutoff)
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


def _simulate(system: ScoringSystem, method: str, run: Run, length: int | None, cutoff: float | None) -> Parameters:
    import numpy as np

    from calib import phase
    from calib.methods.batches import ESTIMATES
    from calib.methods.global_alignment import estimate_global
    from calib.parameters import Parameters

    started = time.perf_counter()
    simulated, unit = phase.simulated(system)
    pilot = phase.checked_pilot(system)
    fit = estimate_global(simulated, run, pilot.lambda_, pilot.cells_per_sample)

    # Where scores were rounded, the ungapped lambdas give the true ratio of the units.
    ratio = system.ungapped.lambda_ / simulated.ungapped.lambda_ if unit > 1 else 1.0 / system.span
    per_score = np.array([ratio, 1, ratio, 1, ratio, ratio])
    values, errors = (_rounded(x) * per_score for x in (fit.values, fit.errors))
    values[4:] = values[4:].clip(0)
    fields: dict[str, Any] = dict(zip(ESTIMATES, values.tolist(), strict=True))
    fields |= {f"{name.rstrip('_')}_se": error for name, error in zip(ESTIMATES, errors.tolist(), strict=True)}
    return Parameters(
        system=system,
        method=method,
        length=length,
        seed=run.seed,
        cells=fit.cells,
        seconds=time.perf_counter() - started,
        evidence=_rounded(fit.evidence | {"unit": unit}),
        **fields,
    )


def _rounded(value: Any) -> Any:
    """JSON values with six digits. The last bits of NumPy's sums and exponentials differ between CPUs."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.6g}") if abs(value) < float("inf") else None
    return value
