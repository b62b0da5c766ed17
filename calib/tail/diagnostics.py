"""Whether the chains converged. Levels come by [run, sweep]; even runs began at random, odd ones at the top."""

import numpy as np

from calib.tail.result import Rung

MAX_GELMAN_RUBIN = 1.05
MIN_OVERLAP = 0.05
MIN_AUTOCORRELATION_TIMES = 20  # in each run, after the burn-in


def equilibration_time(levels: np.ndarray) -> int | None:
    """The first sweep at which the runs that began at the top are, on average, no higher than the others."""
    met = np.flatnonzero(levels[1::2].mean(axis=0) <= levels[::2].mean(axis=0))
    return int(met[0]) + 1 if len(met) else None


def burn_in_time(series: np.ndarray) -> int:
    """Twice the longest equilibration in series[run, sweep, rung], but from a tenth to a half of the sweeps."""
    n_sweeps = series.shape[1]
    longest = max(equilibration_time(series[:, :, t]) or n_sweeps for t in range(series.shape[2]))
    return min(max(2 * longest, n_sweeps // 10), n_sweeps // 2)


def autocorrelation_time(levels: np.ndarray) -> float:
    """The number of sweeps that one independent sample is worth: the autocorrelation, summed while it is positive."""
    n = levels.shape[1]
    power = np.abs(np.fft.rfft(levels - levels.mean(), 2 * n)) ** 2
    covariance = np.fft.irfft(power.sum(axis=0))[:n]
    if covariance[0] <= 0:
        return 1.0
    end = np.argmax(np.append(covariance, 0) <= 0)
    return float(2 * covariance[:end].sum() / covariance[0] - 1)


def gelman_rubin(levels: np.ndarray) -> float:
    """The shrink factor, with each run split in halves so that a drift that all share shows too."""
    n = levels.shape[1] // 2
    halves = np.concatenate([levels[:, :n], levels[:, -n:]])
    within = max(halves.var(axis=1, ddof=1).mean(), 1e-12)
    return float(np.sqrt((n - 1) / n + halves.mean(axis=1).var(ddof=1) / within))


def overlaps(counts: np.ndarray) -> np.ndarray:
    """Wolfsheimer et al.'s w(i, j) from counts by [rung, level], scaled to ones on the diagonal."""
    unit = counts / np.linalg.norm(counts, axis=1, keepdims=True)
    return unit @ unit.T


def examine(beta: float, levels: np.ndarray, burn_in: int, overlap: float) -> Rung:
    """`overlap` is that with the next hotter rung."""
    kept = levels[:, burn_in:]
    equilibration, autocorrelation, shrink = equilibration_time(levels), autocorrelation_time(kept), gelman_rubin(kept)
    converged = (
        equilibration is not None
        and 2 * equilibration <= burn_in
        and MIN_AUTOCORRELATION_TIMES * autocorrelation <= kept.shape[1]
        and shrink <= MAX_GELMAN_RUBIN
        and overlap >= MIN_OVERLAP
    )
    mean = round(float(kept.mean()), 2)
    return Rung(float(beta), mean, equilibration, round(autocorrelation, 1), round(shrink, 4), bool(converged))
