"""Format 0, the readable report: the parameters, then each query's table of hits and alignments in BLAST's layout."""

import math
from collections.abc import Iterable, Iterator

from calib.parameters import Parameters
from searcher.hits import Hit, QueryResult
from searcher.report.context import Context, Subject, bits_text, evalue_text, percent, printable, subjects_of

_TITLE_WIDTH = 68
_ORIGINS = {
    "simulated": "calibrated by the {method} method",
    "stored": "calibrated by the {method} method",
    "shipped": "shipped with searcher, calibrated by the {method} method",
    "published": "published by NCBI",
    "fitted": "fitted to this query's scores over the database",
}
_COMPOSITION = {
    "auto": "corrected for each pair (auto)",
    "off": "not corrected (off)",
    "rescale": "matrix rescaled for each pair (rescale)",
    "adjust": "matrix adjusted for each pair (adjust)",
}


def pairwise(run: Context, results: Iterable[QueryResult]) -> Iterator[str]:
    """Yields the text query by query."""
    yield "\n".join([*_heading(run), ""])
    for result in results:
        lines = ["", "", f"Query= {printable(result.title)}", "", f"Length={result.length}"]
        if result.parameters and result.parameters.source == "fitted":
            lines += _statistics(run, result.parameters)
        subjects = subjects_of(result)
        if not subjects:
            lines += ["", "", "***** No hits found *****"]
        elif run.n_descriptions != 0:
            lines += _hit_table(run, subjects[: run.n_descriptions])
        for subject in subjects[: run.n_alignments]:
            lines += ["", "", f">{subject.title}", f"Length={subject.hits[0].subject_length}"]
            for hit in subject.hits:
                lines += ["", *_summary(run, hit, len(subject.hits)), *_alignment(run, hit)]
        yield "\n".join([*lines, ""])


def _heading(run: Context) -> list[str]:
    matrix, gaps, settings = run.system.matrix, run.system.gaps, run.settings
    lines = [
        run.banner,
        "",
        f"Database: {printable(run.database)}",
        f"           {run.n_sequences:,} sequences; {run.n_letters:,} total letters",
        "",
        f"Search: {run.method}",
        f"Matrix: {printable(matrix.name)}",
        f"Gap Penalties: Existence: {gaps.open / matrix.scale:g}, Extension: {gaps.extend / matrix.scale:g}"
        if gaps
        else "Gap Penalties: no gaps are allowed",
    ]
    if matrix.scale != 1 and not settings.blast:
        lines.append(f"Scale: {matrix.scale} (scores and lambda are for the matrix and gap costs times {matrix.scale})")
    lines.append(f"Background: {printable(run.system.background_name)}")
    if run.parameters is None:
        return [*lines, "Statistics: none; hits are ranked by score"]
    if run.program != "blastn":
        lines.append(f"Composition: {_COMPOSITION[settings.composition]}")
    return lines + _statistics(run, run.parameters)


def _statistics(run: Context, found: Parameters) -> list[str]:
    def estimate(value: float, error: float) -> str:
        return f"{value:.4g} +/- {error:.2g}" if error else f"{value:.4g}"

    unit = run.system.matrix.scale if run.settings.blast else 1
    origin = _ORIGINS[found.source].format(method=found.method)
    if found.seed is not None:
        origin += f" with seed {found.seed}"
    elif found.system.gaps is None and found.source not in ("published", "fitted"):
        origin = "exact, by Karlin and Altschul's formulas"
    lambda_, k = estimate(found.lambda_ * unit, found.lambda_se * unit), estimate(found.K, found.K_se)
    return [
        f"Statistics: lambda {lambda_}, K {k}, H {found.H:.3g}, alpha {found.alpha * unit:.3g}, beta {found.beta:.3g}",
        f"            {printable(origin)}",
    ]


def _evalue(run: Context, log_evalue: float) -> str:
    """Where BLAST gives up and prints 0.0, `searcher search` goes on from the logarithm."""
    text = evalue_text(math.exp(log_evalue), digits=0)
    if text != "0.0" or run.settings.blast or math.isinf(log_evalue):
        return text
    exponent, fraction = divmod(log_evalue / math.log(10), 1)
    mantissa = round(10**fraction)
    return f"1e{int(exponent) + 1}" if mantissa == 10 else f"{mantissa}e{int(exponent)}"


def _hit_table(run: Context, subjects: list[Subject]) -> Iterator[str]:
    has_statistics = run.parameters is not None
    yield f"{'':{_TITLE_WIDTH}}  Score" + "     E" * has_statistics
    yield (
        f"{'Sequences producing significant alignments:':{_TITLE_WIDTH}} (Bits)  Value"
        if has_statistics
        else "Sequences with the highest scores:"
    )
    yield ""
    for subject in subjects:
        best = subject.hits[0]
        # An id is never cut short.
        room = max(_TITLE_WIDTH - 3, len(subject.id))
        title = subject.title if len(subject.title) <= room + 3 else subject.title[:room] + "..."
        if has_statistics:
            yield f"{title:{_TITLE_WIDTH}}  {bits_text(best.bit_score):7} {_evalue(run, best.log_evalue)}"
        else:
            yield f"{title:{_TITLE_WIDTH}}  {run.score(best)}"


def _summary(run: Context, hit: Hit, n_alignments: int) -> Iterator[str]:
    if run.parameters is None:
        yield f" Score = {run.score(hit)}"
    else:
        line = f" Score = {bits_text(hit.bit_score).strip()} bits ({run.score(hit)}),  Expect = "
        line += _evalue(run, hit.log_evalue)
        if not run.settings.blast and abs(hit.adjusted_score - hit.score) >= 0.05:
            line += f", Adjusted score = {hit.adjusted_score:.1f}"
        if not run.settings.blast and n_alignments > 1:
            line += f", Sum expect = {_evalue(run, hit.log_sum_evalue)}"
        yield line
    counts = {"Identities": hit.identities, "Positives": hit.positives, "Gaps": hit.gaps}
    if run.program == "blastn":
        del counts["Positives"]
    yield " " + ", ".join(f"{name} = {n}/{hit.length} ({percent(n, hit.length)}%)" for name, n in counts.items())
    if run.program == "blastn":
        yield f" Strand=Plus/{'Plus' if hit.subject_frame > 0 else 'Minus'}"
    elif run.program != "blastp":
        yield f" Frame = {hit.query_frame or hit.subject_frame:+d}"


def _alignment(run: Context, hit: Hit) -> Iterator[str]:
    width = len(str(max(hit.query_start, hit.query_end, hit.subject_start, hit.subject_end)))

    def rows(label: str, letters: str, position: int, frame: int, is_translated: bool) -> Iterator[str]:
        direction = -1 if frame < 0 else 1
        for start in range(0, len(letters), run.line_length):
            piece = letters[start : start + run.line_length]
            following = position + direction * (len(piece) - piece.count("-")) * (3 if is_translated else 1)
            first, last = (position, following - direction) if following != position else ("", "")
            yield f"{label}  {first:<{width}}  {piece}  {last}"
            position = following

    query = rows("Query", hit.query_aligned, hit.query_start, hit.query_frame, run.program == "blastx")
    subject = rows("Sbjct", hit.subject_aligned, hit.subject_start, hit.subject_frame, run.program == "tblastn")
    midline, margin = run.midline(hit), " " * (width + 9)
    for start, above, below in zip(range(0, hit.length, run.line_length), query, subject, strict=True):
        yield f"\n{above}\n{margin}{midline[start : start + run.line_length]}\n{below}"
