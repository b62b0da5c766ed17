"""Simulating in independent batches until a precision is met, with jackknife errors."""

import itertools
import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from calib.parameters import BaseLengths
from calib.runtime.errors import OptionError
from calib.runtime.notices import Progress
from calib.runtime.threads import ordered_map

ESTIMATES = ("lambda_", "K", "alpha", "beta", "length_variance", "length_covariance")
TIE_ALLOWANCE = 0.25
"""Letters of error in beta, which depends on the choice among equal alignments."""
N_GROUPS = 64
_PATIENCE = 30

Sums = dict[str, np.ndarray]
"""What a batch saw, in arrays that add up over batches. The entry "cells" counts its work."""


class Fit(NamedTuple):
    values: np.ndarray
    """In the order of ESTIMATES, as are the errors."""
    errors: np.ndarray
    evidence: dict[str, Any]
    cells: int
    base_lengths: BaseLengths | None = None

    @property
    def precision(self) -> float:
        """The relative error of lambda, or infinity while some estimate is still missing or absurd."""
        usable = np.isfinite([self.values, self.errors]).all() and (self.values[:3] > 0).all()
        return float(self.errors[0] / self.values[0]) if usable else math.inf


class Pilot(NamedTuple):
    """A first look at a system, good to a few percent, in the units of `phase.simulated(system)`."""

    lambda_: float
    alpha: float
    cells_per_sample: float


@dataclass(frozen=True)
class Sampling:
    """What every method is told."""

    precision: float
    seed: int
    threads: int
    progress: Progress

    def with_precision(self, precision: float) -> "Sampling":
        return replace(self, precision=precision)

    def until_precise(
        self, batch: Callable[[int, np.random.Generator], Sums], fit: Callable[[Sums], Fit], least: int = N_GROUPS
    ) -> Fit:
        """Runs at least `least` batches, and fits their sums now and then.

        The arrays that `fit` gets have a new first axis: the total, then the total without each group of batches.
        """
        groups: Sums = {}
        done, goal, shown = 0, least, 0.0
        with closing(self._batches(batch)) as batches:
            while True:
                for sums in itertools.islice(batches, goal - done):
                    for name, array in sums.items():
                        if name not in groups:
                            groups[name] = np.zeros((N_GROUPS, *np.shape(array)))
                        groups[name][done % N_GROUPS] += array
                    done += 1
                    # The goal moves as the error becomes known, but the bar never goes back.
                    shown = max(shown, 0.95 * done / goal if goal > least else 0.3 * done / goal)
                    self.progress("calibrating", shown)
                with np.errstate(all="ignore"):
                    result = fit({name: _leave_one_out(array[:done]) for name, array in groups.items()})
                if result.precision <= self.precision:
                    self.progress("calibrating", 1)
                    return result
                if result.precision == math.inf and done >= _PATIENCE * least:
                    raise OptionError("too few alignments reach the cutoff for a fit; lower it, or raise the length")
                shortfall = (result.precision / self.precision) ** 2 if result.precision < math.inf else 2
                goal = math.ceil(done * min(1.1 * shortfall, 30))

    def _batches(self, batch: Callable[[int, np.random.Generator], Sums]) -> Any:
        def numbered(index: int) -> Sums:
            return batch(index, np.random.default_rng([self.seed, index]))

        return ordered_map(numbered, itertools.count(), self.threads)


def _leave_one_out(groups: np.ndarray) -> np.ndarray:
    total = groups.sum(axis=0, keepdims=True)
    return np.concatenate([total, total - groups])


def jackknife_error(estimates: np.ndarray) -> np.ndarray:
    """The standard error of estimates[0], where the other rows each leave out one group."""
    return np.sqrt(len(estimates) - 2) * estimates[1:].std(axis=0)
