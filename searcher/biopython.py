"""Hits as Biopython's objects."""

from typing import Any

from Bio.Align import Alignment
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord

from calib.runtime.errors import OptionError


def alignment_of(hit: Any) -> Alignment:
    """Of a Hit, with the subject as the target.

    Coordinates count from 0 along each whole sequence, and fall on the minus strand.
    Only the aligned letters are defined. A translated side is its aligned amino acids alone, with `start`, `end` and
    `frame` in bases among its annotations.
    """
    if hit.frameshifts:
        raise OptionError("a Biopython alignment cannot hold a frameshift; use query_aligned and subject_aligned")
    pieces, coordinates = Alignment.parse_printed_alignment([hit.subject_aligned.encode(), hit.query_aligned.encode()])
    sides = [
        (hit.subject_id, hit.subject_title, hit.subject_length, hit.subject_start, hit.subject_end, hit.subject_frame),
        (hit.query_id, hit.query_title, hit.query_length, hit.query_start, hit.query_end, hit.query_frame),
    ]
    records = []
    for row, piece, (name, title, length, start, end, frame) in zip(coordinates, pieces, sides, strict=True):
        record = SeqRecord(Seq(piece), name, description=title)
        # The frames do not tell blastn from tblastx, but a translated side has fewer letters than it spans bases.
        if len(piece) < abs(end - start) + 1:
            record.annotations.update(start=start, end=end, frame=frame)
        elif frame < 0:
            record.seq = Seq({end - 1: bytes(Seq(piece).reverse_complement())}, length)
            row[:] = start - row
        else:
            record.seq = Seq({start - 1: piece}, length)
            row += start - 1
        records.append(record)
    alignment = Alignment(records, coordinates)
    alignment.score = hit.score
    alignment.annotations = {"evalue": hit.evalue, "bit score": hit.bit_score}
    return alignment
