"""The island method (Altschul, Bundschuh, Olsen and Hwa 2001), and Waterman's declumping, which is fitted alike."""

import math
from collections.abc import Callable

import numpy as np

from calib.dp.peaks import COLUMN, N_PARTNERS, ROW, islands, random_letters
from calib.methods.batches import Fit, Pilot, Sampling, Sums, jackknife_error
from calib.methods.cutoff import Cutoff, biases, bin_width, chosen_cutoff
from calib.methods.tally import Tally, goodness_of_fit
from calib.methods.ungapped import ungapped_parameters
from calib.runtime.errors import OptionError
from calib.scoring.system import ScoringSystem

_LEAST_BATCHES = 32
_MAX_CELLS = 1e15
_MAX_PER_PAIR = 20_000
# The first few batches look this much lower than the fit needs, to show how the estimates settle.
_DEEP_BATCHES, _DEEP_NATS = 6, 2.0


def estimate_island(system: ScoringSystem, run: Sampling, pilot: Pilot, score: int | None) -> Fit:
    """Asymptotic estimates. Their errors allow for the cutoff's bias, whoever chose the cutoff."""
    cutoff = chosen_cutoff(system, pilot, run.precision) if score is None else given_cutoff(pilot, score)
    bias = biases(system, pilot, cutoff)
    if score is None:
        run = run.with_precision(math.sqrt(max(run.precision**2 - bias[0] ** 2, run.precision**2 / 2)))

    # Alignments three nats above the cutoff, and three deviations longer than their mean, fit in the border.
    border = 1.8 * pilot.alpha * (cutoff.score + cutoff.blend + 3 / pilot.lambda_)
    if system.gaps and pilot.lambda_ * sum(system.gaps) < 12:
        border = max(border, 8 / (pilot.lambda_ * system.gaps.extend))
    border = math.ceil(border)
    # Islands that share a stretch of the first sequence are correlated, so it is the longer one.
    area = _area_needed(system, pilot, cutoff, run.precision) / (_LEAST_BATCHES * N_PARTNERS)
    n_columns = max(min(round(math.sqrt(area / 4)), 16 * border, 3000), 4 * border, 128)
    n_rows = min(max(round(area / n_columns), n_columns), 4 * n_columns)

    def search(random: np.random.Generator, floor: int) -> tuple[np.ndarray, float, int]:
        first = random_letters(system, random, n_rows + 2 * border)
        partners = random_letters(system, random, n_columns + 2 * border, N_PARTNERS)
        found = islands(system, first, partners, floor)
        anchors = found[:, [ROW, COLUMN]] - border
        inside = ((anchors >= 0) & (anchors < [n_rows, n_columns])).all(axis=1)
        return found[inside], n_rows * n_columns * N_PARTNERS, first.size * partners.size

    fit = _fitted(search, run, pilot, cutoff)
    allowance = bias * np.where([0, 0, 0, 1, 0, 0], 1, fit.values)
    return fit._replace(errors=np.hypot(fit.errors, allowance), evidence=fit.evidence | {"border": border})


def estimate_borderless(system: ScoringSystem, run: Sampling, pilot: Pilot, score: int | None, length: int) -> Fit:
    """The apparent parameters of two sequences of one length (eq. 8)."""

    def search(random: np.random.Generator, floor: int) -> tuple[np.ndarray, float, int]:
        first, partners = random_letters(system, random, length), random_letters(system, random, length, N_PARTNERS)
        return islands(system, first, partners, floor), length**2 * N_PARTNERS, length**2 * N_PARTNERS

    return _fitted(search, run, pilot, finite_cutoff(system, pilot, run.precision, score, length, 0.25))


def estimate_declump(system: ScoringSystem, run: Sampling, pilot: Pilot, score: int | None, length: int) -> Fit:
    """From the scores of Waterman-Eggert clumps, which are a Poisson process (Waterman 1994, section 5)."""
    from calib.dp.clumps import Declumper

    n_partners = min(math.ceil(5e5 / length**2), N_PARTNERS)

    def search(random: np.random.Generator, floor: int) -> tuple[np.ndarray, float, int]:
        first, partners = random_letters(system, random, length), random_letters(system, random, n_partners, length)
        clumps = [
            (index, *clump)
            for index, partner in enumerate(partners)
            for clump in Declumper(system, first, partner).clumps(floor)
        ]
        return np.array(clumps, np.int64).reshape(-1, 6), length**2 * n_partners, length**2 * n_partners

    return _fitted(search, run, pilot, finite_cutoff(system, pilot, run.precision, score, length, 4))


def given_cutoff(pilot: Pilot, score: int) -> Cutoff:
    step = bin_width(pilot)
    return Cutoff(step * math.ceil(score / step))


def finite_cutoff(
    system: ScoringSystem, pilot: Pilot, precision: float, score: int | None, length: int, per_pair: float
) -> Cutoff:
    """The usual cutoff, or a lower one that about `per_pair` alignments of each pair of sequences reach."""
    if score is not None:
        cutoff = given_cutoff(pilot, score)
        _area_needed(system, pilot, cutoff, precision)
        if _guessed_k(system, pilot) * length**2 * math.exp(-pilot.lambda_ * score) > _MAX_PER_PAIR:
            raise OptionError(f"too many alignments of sequences of {length} letters reach the cutoff; raise it")
        return cutoff
    cutoff = chosen_cutoff(system, pilot, precision)
    reached = math.log(_guessed_k(system, pilot) * length**2 / per_pair) / pilot.lambda_
    lowest = given_cutoff(pilot, max(round(reached), cutoff.blend + 1))
    return cutoff._replace(score=min(cutoff.score, lowest.score))


def _guessed_k(system: ScoringSystem, pilot: Pilot) -> float:
    """To within a factor of two or so, which is enough to plan a run."""
    return ungapped_parameters(system).K * (pilot.lambda_ / system.ungapped.lambda_) ** 6


def _area_needed(system: ScoringSystem, pilot: Pilot, cutoff: Cutoff, precision: float) -> float:
    """By eq. 5, the relative error of lambda is one over the root of the number of islands."""
    log_area = pilot.lambda_ * cutoff.score - math.log(_guessed_k(system, pilot) * precision**2)
    if log_area > math.log(_MAX_CELLS):
        raise OptionError(
            f"this would take some 1e{log_area / math.log(10):.0f} cells, which is days of work or more; "
            "lower the cutoff, ask for less precision, or use the global method"
        )
    return math.exp(log_area)


def _fitted(
    search: Callable[[np.random.Generator, int], tuple[np.ndarray, float, int]],
    run: Sampling,
    pilot: Pilot,
    cutoff: Cutoff,
) -> Fit:
    """`search` gives a batch's alignments from a floor up, the area that they came from, and the cells computed."""
    tally = Tally(pilot, cutoff)
    # Below four nats, islands are so many that tracing them would take all the time.
    deep = min(max(cutoff.score - round(_DEEP_NATS / pilot.lambda_), round(4 / pilot.lambda_), 1), cutoff.lowest)

    def batch(index: int, random: np.random.Generator) -> Sums:
        floor = deep if index < _DEEP_BATCHES else cutoff.lowest
        alignments, area, cells = search(random, floor)
        return tally.sums(alignments, floor, area, cells)

    def fit(sums: Sums) -> Fit:
        estimates = np.hstack([tally.geometric_fit(sums), tally.length_fit(sums)])
        lambda_, k = estimates[0, :2]
        scores, counts = tally.counts(sums, cutoff.score)
        expected = -np.diff(k * sums["area"][0, -1] * np.exp(-lambda_ * scores), append=0)
        evidence = tally.evidence(sums) | {"cutoffs": tally.by_cutoff(sums)}
        evidence["fit"] = goodness_of_fit(counts[0], expected)
        return Fit(estimates[0], jackknife_error(estimates), evidence, int(sums["cells"][0]))

    return run.until_precise(batch, fit, _LEAST_BATCHES)
