"""Lane widths, and the scores that each holds exactly."""

from typing import NamedTuple

import numpy as np

from calib.scoring.matrix import Gaps

MAX_SCORE = 2**30
"""Scores must stay below this, so that adding to them cannot wrap in 32 bits."""


class Narrowed(NamedTuple):
    """A scoring table and gap costs, clipped to a lane type. Clipping changes no score up to `limit`."""

    table: np.ndarray
    opening: int
    extension: int
    limit: int


class GapSteps(NamedTuple):
    """The costs of a gap's first letter and of each further one."""

    first: int
    further: int


def gap_steps(gaps: Gaps | None) -> GapSteps:
    """Forbidden gaps cost more than any score."""
    return GapSteps(MAX_SCORE, MAX_SCORE) if gaps is None else GapSteps(gaps.open + gaps.extend, gaps.extend)


def narrowed(table: np.ndarray, opening: int, extension: int, dtype: type[np.signedinteger]) -> Narrowed:
    top = min(int(np.iinfo(dtype).max), MAX_SCORE)
    limit = top - max(int(table.max()), 0)
    return Narrowed(table.clip(-top, top).astype(dtype), min(opening, top), min(extension, top), limit)
