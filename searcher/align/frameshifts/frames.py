"""The letters that a path reads in a strand, so that it can be judged like an alignment of two proteins."""

from typing import NamedTuple

import numpy as np

from calib.simd.compiler import kernel
from searcher.align.pairs import BASE_REREAD, BASE_SKIPPED, PAIRED, QUERY_ONLY, SUBJECT_ONLY, Paths, Shifts, Sides
from searcher.arrays import Spans


class Surroundings(NamedTuple):
    """Path k covers the spans of records[k] in the letters of pair k."""

    sides: Sides
    records: np.ndarray


@kernel
def _read_along(
    strands: Spans, starts: np.ndarray, ends: np.ndarray, columns: Spans, codon_only: int, flank: int, out: Spans
) -> None:
    """Copies the codons into the spans of `out`, and sets their ends. `starts` and `ends` become places in those."""
    for k in range(len(starts)):
        strand, copy = strands.letters[strands.starts[k] : strands.ends[k]], out.letters[out.starts[k] :]
        j = starts[k]
        n_copied = starts[k] = min(flank, j // 3)
        for at in range(n_copied):
            copy[at] = strand[j - 3 * (n_copied - at)]
        for kind in columns.letters[columns.starts[k] : columns.ends[k]]:
            if kind == PAIRED or kind == codon_only:  # noqa: SIM109
                copy[n_copied] = strand[j]
                n_copied, j = n_copied + 1, j + 3
            else:
                j += int(kind == BASE_SKIPPED) - int(kind == BASE_REREAD)
        ends[k] = n_copied
        for after in range(j, min(j + 3 * flank, len(strand)), 3):
            copy[n_copied] = strand[after]
            n_copied += 1
        out.ends[k] = out.starts[k] + n_copied


def in_reading_frames(sides: Sides, paths: Paths, shifts: Shifts, flank: int) -> Surroundings:
    """Path k lies in pair k. A strand is replaced by the codons that its path reads, with so many more on each side
    in the frames of the path's ends. Any other sequence stays as it is."""
    records = paths.records.copy()
    for side, step, codon_only in (
        ("query", shifts.query_step, QUERY_ONLY),
        ("subject", shifts.subject_step, SUBJECT_ONLY),
    ):
        if step > 1:
            room = records["length"] + 2 * flank
            codons = Spans.in_a_row(np.zeros(room.sum(), np.uint8), room)
            starts, ends = records[f"{side}_start"].copy(), np.empty(len(records), np.int64)
            _read_along(getattr(sides, side), starts, ends, paths.columns, codon_only, flank, codons)
            records[f"{side}_start"], records[f"{side}_end"] = starts, ends
            sides = sides._replace(**{side: codons})
    return Surroundings(sides, records)
