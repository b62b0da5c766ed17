"""Merging the rectangles around the seeds of two long sequences, so that no alignment is found twice."""

import numpy as np

from calib.simd.compiler import kernel


@kernel
def _sweep(
    boxes: np.ndarray,
    pairs: np.ndarray,
    query_starts: np.ndarray,
    query_ends: np.ndarray,
    target_starts: np.ndarray,
    target_ends: np.ndarray,
    open_boxes: np.ndarray,
) -> int:
    """Each box joins the first earlier one that it overlaps. The rest move to the front, and are counted."""
    n_left = n_open = 0
    for box in boxes:
        n_still_open, is_merged = 0, False
        for other in open_boxes[:n_open]:
            if pairs[other] != pairs[box] or query_ends[other] <= query_starts[box]:
                continue
            open_boxes[n_still_open] = other
            n_still_open += 1
            if not is_merged and target_starts[other] < target_ends[box] and target_starts[box] < target_ends[other]:
                query_ends[other] = max(query_ends[other], query_ends[box])
                target_starts[other] = min(target_starts[other], target_starts[box])
                target_ends[other] = max(target_ends[other], target_ends[box])
                is_merged = True
        n_open = n_still_open
        if not is_merged:
            boxes[n_left] = open_boxes[n_open] = box
            n_left, n_open = n_left + 1, n_open + 1
    return n_left


def merge_boxes(boxes: np.ndarray, pairs: np.ndarray, *sides: np.ndarray) -> np.ndarray:
    """Grows some of these rows in place to hold the others, until none of a pair overlap, and gives their numbers.

    `sides` are the starts and ends on the query, and then on the target.
    """
    boxes = boxes[np.lexsort((sides[0][boxes], pairs[boxes]))]
    while (n_left := _sweep(boxes, pairs, *sides, np.empty_like(boxes))) < len(boxes):
        boxes = boxes[:n_left]
    return boxes
