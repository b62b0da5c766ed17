"""Merging the rectangles around the seeds of two long sequences, so that no alignment is found twice."""

from typing import NamedTuple

import numpy as np

from calib.simd.compiler import kernel


class Boxes(NamedTuple):
    """Rectangles in the tables of pairs. Spans are half-open."""

    query_start: np.ndarray
    query_end: np.ndarray
    target_start: np.ndarray
    target_end: np.ndarray


@kernel
def _sweep(selected: np.ndarray, pair_of: np.ndarray, boxes: Boxes, open_boxes: np.ndarray) -> int:
    """Lets each box join the first earlier one that it overlaps. The rest move to the front, and are counted.

    The boxes come in order of pair and query start. A box is open while later ones can still reach it on the query.
    """
    n_left = n_open = 0
    for box in selected:
        n_still_open, is_merged = 0, False
        for earlier in open_boxes[:n_open]:
            if pair_of[earlier] != pair_of[box] or boxes.query_end[earlier] <= boxes.query_start[box]:
                continue
            open_boxes[n_still_open] = earlier
            n_still_open += 1
            start, end = boxes.target_start[box], boxes.target_end[box]
            if not is_merged and boxes.target_start[earlier] < end and start < boxes.target_end[earlier]:
                boxes.query_end[earlier] = max(boxes.query_end[earlier], boxes.query_end[box])
                boxes.target_start[earlier] = min(boxes.target_start[earlier], start)
                boxes.target_end[earlier] = max(boxes.target_end[earlier], end)
                is_merged = True
        n_open = n_still_open
        if not is_merged:
            selected[n_left] = open_boxes[n_open] = box
            n_left, n_open = n_left + 1, n_open + 1
    return n_left


def merge_boxes(boxes: Boxes, pair_of: np.ndarray, selected: np.ndarray) -> np.ndarray:
    """Grows some of the selected boxes in place to hold the others, until none of a pair overlap. Returns those."""
    selected = selected[np.lexsort((boxes.query_start[selected], pair_of[selected]))]
    while (n_left := _sweep(selected, pair_of, boxes, np.empty_like(selected))) < len(selected):
        selected = selected[:n_left]
    return selected
