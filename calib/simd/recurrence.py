"""The Smith-Waterman-Gotoh recurrence for one cell, in every lane at once."""

from typing import Any

from calib.simd.compiler import inlined
from calib.simd.lanes import add, sub, sub_to_zero, vmax


@inlined
def cell(diagonal: Any, score: Any, e: Any, f: Any, opening: Any, extension: Any) -> tuple[Any, Any, Any]:
    """H, and the gap states E and F for the next cells. `opening` is the cost of a gap's first letter.

    E and F never fall below zero, which gives H its floor for free. The addition wraps, so a lane is exact
    while its best score stays at or below the type's maximum less the highest substitution score.
    """
    h = vmax(vmax(add(diagonal, score), f), e)
    gap = sub_to_zero(h, opening)
    return h, vmax(sub(e, extension), gap), vmax(sub(f, extension), gap)
