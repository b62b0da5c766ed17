"""From a method's fit on the reduced system to a parameter set in the user's units."""

import math
import time
from typing import Any

import numpy as np

from calib import phase
from calib.methods.batches import ESTIMATES, Fit, Pilot, Sampling
from calib.methods.global_alignment import estimate_global, ladder
from calib.parameters import BaseLengths, Parameters
from calib.scoring.matrix import Gaps, Matrix
from calib.scoring.system import ScoringSystem


def simulate(system: ScoringSystem, method: str, run: Sampling, length: int | None, cutoff: float | None) -> Parameters:
    simulated, unit = phase.simulated(system)
    score = None if cutoff is None else max(math.ceil(cutoff * system.matrix.scale / (system.span * unit) - 1e-9), 1)
    _load_kernels(simulated, method)

    started = time.perf_counter()
    # The bias that the island method allows for depends steeply on the pilot's lambda.
    pilot = phase.checked_pilot(system, careful=method == "island" and length is None)
    fit = _fit(simulated, method, run, pilot, length, score)
    # Where scores were rounded, the ungapped lambdas give the true ratio of the units.
    ratio = float(f"{system.ungapped.lambda_ / simulated.ungapped.lambda_:.6g}") if unit > 1 else 1 / system.span
    per_score = np.array([ratio, 1, ratio, 1, ratio, ratio])
    values, errors = (per_score * _rounded(x) for x in (fit.values, fit.errors))
    values[4:] = values[4:].clip(0)
    fields: dict[str, Any] = dict(zip(ESTIMATES, values.tolist(), strict=True))
    fields |= {f"{name.rstrip('_')}_se": error for name, error in zip(ESTIMATES, errors.tolist(), strict=True)}
    if fit.base_lengths:
        fields["base_lengths"] = BaseLengths(*_rounded(list(fit.base_lengths))).times(ratio)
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


def _load_kernels(system: ScoringSystem, method: str) -> None:
    """Compiling, or loading what was compiled, is start-up and stays out of `seconds`."""
    toy = ScoringSystem(Matrix("", "AC", np.array([[1, -2], [-2, 1]])), Gaps(2, 2), {"A": 0.5, "C": 0.5})
    ladder(system if system.frameshifts else toy, 0.4, 1).sample(np.random.default_rng(0), 0, 0)
    if method != "global":
        # This also imports SciPy, which the global method does without.
        from calib.methods.island import N_PARTNERS, islands

        first = np.zeros(4, np.uint8)
        islands(toy, first, np.zeros((4, N_PARTNERS), np.uint8), 1)


def _fit(system: ScoringSystem, method: str, run: Sampling, pilot: Pilot, length: int | None, score: int | None) -> Fit:
    if method == "global":
        return estimate_global(system, run, pilot)
    from calib.methods import direct, island

    if length is None:
        return island.estimate_island(system, run, pilot, score)
    if method == "direct":
        return direct.estimate_direct(system, run, pilot, length)
    at_length = {
        "island": island.estimate_borderless,
        "censored": direct.estimate_censored,
        "declump": island.estimate_declump,
    }
    return at_length[method](system, run, pilot, score, length)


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
