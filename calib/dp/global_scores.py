"""Global alignment scores of one pair of sequences, with other gap costs in each SIMD lane."""

from typing import Any

import numpy as np

from calib.simd.compiler import kernel
from calib.simd.lanes import add, aligned, lane_count, load, splat, store, sub, vmax, width


def prefix_scores(scores: np.ndarray, first: np.ndarray, second: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """By row (open, extend) of `costs` and by k: the score of the first k + 1 letters of two equally long sequences."""
    lanes = lane_count(np.int32)
    padded = np.pad(costs, ((0, -len(costs) % lanes), (0, 0))).astype(np.int32)
    line = aligned(2 * len(second) * lanes, np.int32)
    found = np.empty((len(padded) // lanes, len(first), lanes), np.int32)
    for group, out in zip(np.split(padded, len(found)), found, strict=True):
        _fill(scores.astype(np.int32), first, second, group.sum(axis=1, dtype=np.int32), group[:, 1].copy(), line, out)
    return found.transpose(0, 2, 1).reshape(len(padded), -1)[: len(costs)]


@kernel
def _fill(scores: Any, first: Any, second: Any, openings: Any, extensions: Any, line: Any, out: Any) -> None:
    lanes, opening, extension = width(line), load(openings, 0), load(extensions, 0)
    corner = splat(line, 0)
    left = h = sub(corner, opening)
    for j in range(len(second)):
        store(line, 2 * j * lanes, h)
        store(line, (2 * j + 1) * lanes, sub(h, opening))
        h = sub(h, extension)
    for i in range(len(first)):
        row, diagonal, along = scores[first[i]], corner, sub(left, opening)
        for j in range(len(second)):
            down = load(line, (2 * j + 1) * lanes)
            h = vmax(vmax(add(diagonal, splat(line, row[second[j]])), down), along)
            diagonal, gap = load(line, 2 * j * lanes), sub(h, opening)
            store(line, 2 * j * lanes, h)
            store(line, (2 * j + 1) * lanes, vmax(sub(down, extension), gap))
            along = vmax(sub(along, extension), gap)
        store(out, i * lanes, load(line, 2 * i * lanes))
        corner, left = left, sub(left, extension)
