"""A measured score distribution: what `searcher tail` finds and the store keeps."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from calib.runtime.errors import OptionError
from calib.runtime.version import VERSION
from calib.scoring.system import ScoringSystem

MAX_LENGTH = 10_000
MAX_BEST = 10
MAX_CELLS = 4_000_000
MAX_DEPTH = 300


@dataclass(frozen=True)
class Request:
    """All but the scoring system that decides the result."""

    length: int
    length2: int
    best: int = 1
    depth: float = 40.0
    """Go on until P(S >= score) is 10^-depth."""
    reach: int = 0
    """And then on to this score, in units of the system's span."""
    precision: float = 0.1
    """The relative standard error wanted for the last P-value."""
    seed: int = 1

    def __post_init__(self) -> None:
        whole = {"length": (1, MAX_LENGTH), "length2": (1, MAX_LENGTH), "best": (1, MAX_BEST), "seed": (0, 2**63 - 1)}
        for name, (low, high) in (whole | {"depth": (1, MAX_DEPTH), "precision": (0.001, 0.25)}).items():
            value = getattr(self, name)
            if not isinstance(value, int if name in whole else int | float) or not low <= value <= high:
                kind = "a whole number" if name in whole else "a number"
                raise OptionError(f"{name} must be {kind} from {low} to {high}, not {value}")
        if (cells := self.length * self.length2 * self.best) > MAX_CELLS:
            raise OptionError(f"length x length2 x best must be at most {MAX_CELLS:,}, not {cells:,}")


class Rung(NamedTuple):
    """One temperature of the ladder. Scores are in levels, and times in sweeps."""

    beta: float
    mean: float
    equilibration: int | None
    """None if the runs from random and from high-scoring starts never met."""
    autocorrelation: float
    gelman_rubin: float
    converged: bool


class Fit(NamedTuple):
    """The modified Gumbel form, eq. 18 of Wolfsheimer et al. 2007, or its counterpart for sums, eq. 21."""

    lambda_: float
    lambda_se: float
    lambda2: float
    lambda2_se: float
    s0: float
    s0_se: float
    log_factor: float
    """ln C of eq. 21. Eq. 18 does not use it."""
    reduced_chi_square: float

    def scaled(self, unit: float) -> "Fit":
        """For scores that are `unit` times as large."""
        powers = -1, -1, -2, -2, 1, 1, 0, 0
        fit = Fit._make(value * unit**power for value, power in zip(self, powers, strict=True))
        return fit._replace(log_factor=fit.log_factor - math.log(unit))


@dataclass(frozen=True, eq=False, kw_only=True)
class Tail:
    """The distribution of the best score of two random sequences, or of the sum of the best few.

    The arrays run over `scores`, from 0 to the highest that converged. An entry stands for the scores from its own
    up to the next: one score, except under very fine matrices. log10_p is NaN for scores that were too rare to
    measure, or cannot occur.
    """

    system: ScoringSystem
    request: Request
    bin_width: int
    """Scores to a level, in units of the system's span."""
    log10_p: np.ndarray = field(repr=False)
    log10_p_se: np.ndarray = field(repr=False)
    log10_tail: np.ndarray = field(repr=False)
    """Of P(S >= score)."""
    log10_tail_se: np.ndarray = field(repr=False)
    span_fit: Fit | None = field(repr=False)
    """In units of the system's span."""
    rungs: tuple[Rung, ...] = field(repr=False)
    overlaps: np.ndarray = field(repr=False)
    n_runs: int
    n_sweeps: int
    """Of each run, with the burn-in."""
    burn_in: int
    cells: int
    seconds: float
    created: str
    version: str = VERSION

    @property
    def seed(self) -> int:
        return self.request.seed

    @property
    def step(self) -> int:
        return self.bin_width * self.system.span

    @property
    def scores(self) -> np.ndarray:
        return self.step * np.arange(len(self.log10_tail))

    @property
    def fit(self) -> Fit | None:
        """None if there were too few scores to fit."""
        return self.span_fit and self.span_fit.scaled(self.system.span)

    def log10_p_value(self, score: float) -> tuple[float, float] | None:
        """log10 P(S >= score) and its standard error, or None past the scores measured."""
        score = math.ceil(score / self.system.span) * self.system.span
        if score > self.scores[-1]:
            return None
        value, error = (np.interp(score, self.scores, values) for values in (self.log10_tail, self.log10_tail_se))
        return float(value), float(error)
