"""From an alignment of a frame and a target to a hit, in the coordinates of the sequences as given."""

import math

from calib.parameters import Parameters
from searcher.align.rows import path_scores, rows_of
from searcher.hits import Hit
from searcher.pipeline.comparison import Alignment
from searcher.pipeline.job import Job
from searcher.pipeline.queries import Query
from searcher.sequences.translation import coordinates

_COMPLEMENT = str.maketrans("ACGTRYKMBDHV", "TGCAYRMKVHDB")


def make_hit(
    job: Job,
    query: Query,
    alignment: Alignment,
    parameters: Parameters | None = None,
    log_evalue: float = math.nan,
    log_sum_evalue: float = math.nan,
) -> Hit:
    score, frame, target, path = alignment
    plain, unmasked, program = job.treatment.plain, job.treatment.unmasked, job.settings.program
    index, query_frame, subject_frame = job.subject_of(target), frame.number, job.frame_of(target)
    subject_length = len(job.subjects.sequence(index))
    ours = unmasked.query.take(frame.codes[path.query_start : path.query_end])
    theirs = unmasked.subject.take(job.targets.sequence(target)[path.subject_start : path.subject_end])
    paired, cost = path_scores(ours, theirs, path.columns, plain.table, *plain.steps)
    rows = rows_of(ours, theirs, path.columns, plain.table)
    in_query = coordinates(*path[:2], query_frame, query.length, 3 if program == "blastx" else 1)
    in_subject = coordinates(*path[2:4], subject_frame, subject_length, 3 if program == "tblastn" else 1)
    if program == "blastn" and query_frame < 0:
        in_query, in_subject, query_frame, subject_frame = in_query[::-1], in_subject[::-1], 1, -1
        rows = [row.translate(_COMPLEMENT)[::-1] for row in rows]
    # BLAST rounds an adjusted score before it takes the bits.
    counted = math.floor(score + 0.5) if job.settings.blast else score
    nats = parameters.lambda_ * counted - math.log(parameters.K) if parameters else math.nan
    return Hit(
        query_title=query.title,
        subject_title=job.subjects.title(index),
        subject_index=index,
        query_length=query.length,
        subject_length=subject_length,
        query_start=in_query[0],
        query_end=in_query[1],
        subject_start=in_subject[0],
        subject_end=in_subject[1],
        query_frame=query_frame,
        subject_frame=subject_frame,
        score=(paired - cost) * job.treatment.unit,
        adjusted_score=float(score),
        bit_score=nats / math.log(2),
        log_evalue=log_evalue,
        log_sum_evalue=log_sum_evalue,
        query_aligned=rows[0],
        midline=rows[1],
        subject_aligned=rows[2],
    )
