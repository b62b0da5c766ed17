"""Sums over local alignments by cutoff, and the fits that the island, direct and declumping methods share."""

import math
from typing import Any

import numpy as np
from scipy.special import chdtrc

from calib.dp.peaks import N_COLUMNS, N_ROWS, SCORE
from calib.methods.batches import Pilot, Sums, jackknife_error
from calib.methods.cutoff import Cutoff, bin_width

_TAIL_NATS = 25
_LEAST_IN_ROW = 100
_LEAST_EXPECTED = 5


class Tally:
    """Sums for a fit at one cutoff, and for the table of all `cutoffs`.

    These reach well above the fit's, and `headroom` nats further.
    """

    def __init__(self, pilot: Pilot, cutoff: Cutoff, headroom: float = 0) -> None:
        self.step = bin_width(pilot)
        self.cutoffs = np.arange(0, cutoff.score + math.ceil((_TAIL_NATS + headroom) / pilot.lambda_), self.step)
        self._cutoff = cutoff
        self._pooled = np.arange(cutoff.lowest, cutoff.score + cutoff.blend + 1)
        # The exponential gives each of the pooled cutoffs its share, in spite of its fewer alignments.
        self._shares = cutoff.weights(self._pooled) * np.exp(pilot.lambda_ * (self._pooled - cutoff.score))

    def sums(self, alignments: np.ndarray, floor: int, area: float, cells: int) -> Sums:
        """For a batch that found all its alignments from `floor` up, in an area of that many pairs of letters.

        With t = (1, score, rows, columns), "moments" has the sums of t t' from each cutoff up. "pooled" has those of
        t t' and of score * t t', and "excess" that of score - cutoff, both added up over the pooled cutoffs.
        """
        scores = alignments[:, SCORE]
        terms = np.vstack([np.ones(len(alignments)), alignments[:, [SCORE, N_ROWS, N_COLUMNS]].T])
        bins = (scores // self.step).clip(max=len(self.cutoffs) - 1)
        n_reached = np.searchsorted(self._pooled, scores, side="right")
        weights, offsets = (np.append(0, x.cumsum())[n_reached] for x in (self._shares, self._shares * self._pooled))
        by_bin, pooled = np.empty((len(self.cutoffs), 4, 4)), np.empty((2, 4, 4))
        for a, b in zip(*np.triu_indices(4), strict=True):
            products = terms[a] * terms[b]
            by_bin[:, a, b] = by_bin[:, b, a] = np.bincount(bins, products, len(self.cutoffs))
            pooled[:, a, b] = pooled[:, b, a] = (terms[:2] * weights * products).sum(axis=1)
        is_whole = self.cutoffs >= floor
        return {
            "moments": by_bin[::-1].cumsum(axis=0)[::-1] * is_whole[:, None, None],
            "pooled": pooled,
            "excess": np.sum(weights * scores - offsets),
            "area": area * is_whole,
            "cells": np.array(cells),
        }

    def geometric_fit(self, sums: Sums) -> np.ndarray:
        """Lambda and K by maximum likelihood (Altschul et al. 2001, eqs. 4 and 6), with the pooled cutoffs."""
        count = sums["pooled"][:, 0, 0, 0]
        lambda_ = np.log1p(count / sums["excess"])
        exposure = sums["area"][:, -1] * (self._shares * np.exp(-lambda_[:, None] * self._pooled)).sum(axis=1)
        return np.column_stack([lambda_, count / exposure])

    def length_fit(self, sums: Sums) -> np.ndarray:
        """Alpha, beta and the two variance slopes, by least squares."""
        plain, by_score = np.moveaxis(sums["pooled"] / sums["pooled"][:, :1, :1, :1], 1, 0)
        slopes, intercepts = _lines(plain)
        # Each sequence's residual is a combination of the terms. Their products are regressed on the score in turn.
        residuals = np.zeros((len(plain), 2, 4))
        residuals[..., 0], residuals[..., 1], residuals[..., 2:] = -intercepts, -slopes, np.eye(2)
        mean, square = plain[:, :1, 1:2], plain[:, 1:2, 1:2]
        spread = residuals @ (by_score - mean * plain) @ residuals.swapaxes(1, 2) / (square - mean**2)
        own = (spread[:, 0, 0] + spread[:, 1, 1]) / 2
        return np.column_stack([slopes.mean(axis=1), intercepts.mean(axis=1), own, spread[:, 0, 1]])

    def evidence(self, sums: Sums) -> dict[str, Any]:
        """The counts and mean lengths by score, from the lowest that every batch looked for."""
        area = sums["area"][0]
        moments = sums["moments"][0]
        is_whole = (area == area[-1]) & (moments[:, 0, 0] > 0)
        by_bin = -np.diff(moments, axis=0, append=0)[is_whole]
        count = by_bin[:, 0, 0]
        return {
            "cutoff": self._cutoff.score,
            "blend": self._cutoff.blend,
            "area": area[-1],
            "bin_width": self.step,
            "histogram": {
                "score": self.cutoffs[is_whole],
                "count": count.round().astype(int),
                "length": (by_bin[:, 0, 2] + by_bin[:, 0, 3]) / 2 / count,
            },
        }

    def by_cutoff(self, sums: Sums) -> dict[str, Any]:
        """The estimates at each single cutoff, with their statistical errors: Altschul's Tables 1 and 4."""
        shown = sums["moments"][0, :, 0, 0] >= _LEAST_IN_ROW
        moments, area, cutoffs = sums["moments"][:, shown], sums["area"][:, shown], self.cutoffs[shown]
        count = moments[..., 0, 0]
        lambda_ = np.log1p(1 / (moments[..., 0, 1] / count - cutoffs))
        alpha, beta = np.mean(_lines(moments), axis=-1)
        columns = {"lambda": lambda_, "K": count * np.exp(lambda_ * cutoffs) / area, "alpha": alpha, "beta": beta}
        table = {"cutoff": cutoffs, "count": count[0].round().astype(int), "area": area[0]}
        for name, estimates in columns.items():
            table |= {name: estimates[0], f"{name}_se": jackknife_error(estimates)}
        return table

    def counts(self, sums: Sums, lowest: int) -> tuple[np.ndarray, np.ndarray]:
        """The bins from `lowest` up, and the number of alignments in each."""
        kept = self.cutoffs >= lowest
        return self.cutoffs[kept], -np.diff(sums["moments"][:, kept, 0, 0], append=0)


def _lines(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slopes and the intercepts of length against score, for each of the two sequences."""
    means = moments / moments[..., :1, :1]
    score = means[..., 0, 1:2]
    slopes = (means[..., 1, 2:] - score * means[..., 0, 2:]) / (means[..., 1, 1:2] - score**2)
    return slopes, means[..., 0, 2:] - score * slopes


def goodness_of_fit(counts: np.ndarray, expected: np.ndarray) -> dict[str, float]:
    """Pearson's test of a fit with two parameters. Bins where little is expected are merged into one."""
    is_small = expected < _LEAST_EXPECTED
    if is_small.any():
        counts, expected = (np.append(x[~is_small], x[is_small].sum()) for x in (counts, expected))
    chi_square, freedom = float(((counts - expected) ** 2 / expected.clip(1e-9)).sum()), len(counts) - 2
    return {"chi_square": chi_square, "degrees_of_freedom": freedom, "p": float(chdtrc(freedom, chi_square))}
