"""Measuring a tail: find a ladder, run it from both ends until the errors are small, keep what converged."""

import itertools
import math
import time
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from calib.runtime.errors import OptionError
from calib.runtime.notices import Progress, no_progress
from calib.runtime.threads import thread_count
from calib.scoring.system import ScoringSystem
from calib.simd.widths import MAX_SCORE
from calib.tail import diagnostics
from calib.tail.fitting import fit_gumbel, fit_sum
from calib.tail.ladder import Goal, find_ladder
from calib.tail.result import MAX_DEPTH, Fit, Request, Rung, Tail
from calib.tail.reweighting import histograms, log_distribution, log_tails, replicate_error
from calib.tail.tempering import Chain, Ladder, Problem, advance_all, highest_starts, random_starts

LN10 = math.log(10)
N_RUNS = 16
"""Independent of each other, so that the jackknife over them needs no assumption about autocorrelation."""
_BATCH = 256  # sweeps
_FIRST_SWEEPS = 2 * _BATCH
_MAX_SAMPLES = 2**25  # over all runs and rungs
_MAX_CELLS = 4 * 10**12
_MAX_ERROR = 0.3  # in ln P, for a score to be reported
_FINEST_LAMBDA = 0.05  # under finer scoring, neighbouring scores share a level


class _Analysis(NamedTuple):
    rungs: tuple[Rung, ...]
    overlaps: np.ndarray
    burn_in: int
    log_p: np.ndarray
    """By level, up to the last to be reported. The first row is the estimate; each other leaves out one run."""
    log_tail: np.ndarray
    complete: bool


def _analyse(series: np.ndarray, ladder: Ladder, goal: Goal) -> _Analysis:
    burn_in = diagnostics.burn_in_time(series)
    counts = histograms(series[:, burn_in:])
    total = counts.sum(axis=0)
    overlaps = diagnostics.overlaps(total)
    rungs = tuple(
        diagnostics.examine(beta, series[:, :, t], burn_in, overlaps[t, max(t - 1, 0)])
        for t, beta in enumerate(ladder.betas)
    )
    # The first rung draws afresh at every move, so it needs no proof.
    n_good = 1 + len(list(itertools.takewhile(lambda rung: rung.converged, rungs[1:])))
    log_p = np.array([log_distribution((total - left_out)[:n_good], ladder) for left_out in (0, *counts)])
    log_tail = log_tails(log_p)
    wanted = min(goal.met_at(log_tail[0]) or ladder.cap, ladder.cap) + 1
    sound = int(np.argmin(np.append(replicate_error(log_tail[1:]) <= _MAX_ERROR, False)))
    end = min(wanted, sound)
    return _Analysis(
        rungs, overlaps, burn_in, log_p[:, :end], log_tail[:, :end], n_good == len(rungs) and end == wanted
    )


def _sample(
    problem: Problem,
    goal: Goal,
    precision: float,
    rng: np.random.Generator,
    threads: int,
    progress: Progress,
    aim: Goal,
) -> tuple[_Analysis, int]:
    """The last analysis, and the number of sweeps behind it. The ladder is made for `aim`, which may lie further."""
    ladder, suffices = find_ladder(problem, aim, rng, threads, progress)
    n_rungs = len(ladder.betas)
    runs = [
        Chain(problem, ladder, highest_starts(problem, n_rungs) if k % 2 else random_starts(problem, n_rungs, rng), rng)
        for k in range(N_RUNS)
    ]
    limit = min(_MAX_SAMPLES, _MAX_CELLS // problem.cells(1)) // (N_RUNS * n_rungs)
    batches: list[np.ndarray] = []
    planned, round_number = _FIRST_SWEEPS, 1
    while True:
        while len(batches) * _BATCH < planned:
            progress(f"Sampling, round {round_number}", len(batches) * _BATCH / planned)
            batches.append(advance_all(runs, _BATCH, threads))
        done = len(batches) * _BATCH
        analysis = _analyse(np.concatenate(batches, axis=1), ladder, goal)
        missing = analysis.log_tail[0, -1] - goal.log_p
        if suffices and analysis.complete and missing > 0:  # the short runs misjudged where the goal lies
            return _sample(
                problem, goal, precision, rng, threads, progress, aim._replace(log_p=aim.log_p - missing - 2)
            )
        excess = float(replicate_error(analysis.log_tail[1:, -1])) / precision
        if done >= limit or (analysis.complete and excess <= 1):
            progress("Sampling", 1)
            return analysis, done
        # Planning for well under the error wanted keeps the stop from favouring errors that are small by luck.
        growth = np.clip(1.4 * excess**2, 1.5, 6) if analysis.complete else 2
        planned, round_number = min(limit, round(done * growth)), round_number + 1


def _fit(problem: Problem, log_p: np.ndarray, errors: np.ndarray, single: Fit | None) -> Fit | None:
    levels = np.flatnonzero(errors > 0)
    width, best = problem.bin_width, problem.best
    points = width * levels + (width - 1) / 2, log_p[:, levels] - math.log(width), errors[levels]
    fit = fit_gumbel(*points) if best == 1 else single and fit_sum(*points, best, single)
    # The last digits depend on the machine's linear algebra.
    return fit and Fit._make(float(f"{value:.5g}") for value in fit)


def measure(
    system: ScoringSystem,
    request: Request,
    *,
    single: Tail | None = None,
    threads: int | None = None,
    progress: Progress = no_progress,
) -> Tail:
    """The fit to a sum of several scores needs `single`, the tail of the best score alone."""
    threads = thread_count(threads)
    reduced = system.reduced()
    bin_width = math.ceil(_FINEST_LAMBDA / reduced.ungapped.lambda_)
    problem = Problem(reduced, request.length, request.length2, request.best, bin_width)
    if (min(problem.m, problem.n) + 1) * int(reduced.scores.max()) >= MAX_SCORE:
        raise OptionError(f"at these lengths, scores under {system} could pass the limit of {MAX_SCORE:,}")
    rng = np.random.default_rng(request.seed)
    Chain(problem, Ladder(np.zeros(1), 0), highest_starts(problem, 1), rng).advance(1)  # compiles, outside the timing
    began = time.perf_counter()

    goal = Goal(-request.depth * LN10, math.ceil(request.reach / bin_width), -MAX_DEPTH * LN10)
    analysis, n_sweeps = _sample(problem, goal, request.precision, rng, threads, progress, aim=goal)
    errors = replicate_error(analysis.log_p[1:])
    errors[~(errors <= _MAX_ERROR)] = np.nan
    return Tail(
        system=system,
        request=request,
        bin_width=bin_width,
        log10_p=_decades(np.where(np.isnan(errors), np.nan, analysis.log_p[0])),
        log10_p_se=_decades(errors),
        log10_tail=_decades(analysis.log_tail[0]),
        log10_tail_se=_decades(replicate_error(analysis.log_tail[1:])),
        span_fit=_fit(problem, analysis.log_p, errors, single.span_fit if single else None),
        rungs=analysis.rungs,
        overlaps=analysis.overlaps.round(3),
        n_runs=N_RUNS,
        n_sweeps=n_sweeps,
        burn_in=analysis.burn_in,
        cells=problem.cells(N_RUNS * len(analysis.rungs) * n_sweeps),
        seconds=round(time.perf_counter() - began, 2),
        created=datetime.now(UTC).isoformat(timespec="seconds"),
    )


def _decades(nats: np.ndarray) -> np.ndarray:
    return (nats / LN10).round(5) + 0.0
