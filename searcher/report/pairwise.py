"""Format 0, the readable report: the parameters, then each query's table of hits and alignments in BLAST's layout."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from calib.methods.ungapped import ungapped_parameters
from calib.parameters import Parameters
from calib.runtime.errors import ScoringError
from searcher.hits import Hit, QueryResult, Results, Round, letters_covered
from searcher.report.context import CONTEXT_SCORES, CONVERGED, Context, bits_text, evalue_text, percent, printable
from searcher.report.names import Subject, named_queries
from searcher.settings import PROGRAMS

_TITLE_WIDTH = 68
_ORIGINS = {
    "simulated": "calibrated by the {method} method",
    "stored": "calibrated by the {method} method",
    "shipped": "shipped with searcher, calibrated by the {method} method",
    "published": "published by NCBI",
    "fitted": "fitted to this query's scores against a sample of the database",
}
_COMPOSITION = {
    "auto": "corrected for each pair (auto)",
    "off": "not corrected (off)",
    "rescale": "matrix rescaled for each pair (rescale)",
    "adjust": "matrix adjusted for each pair (adjust)",
}


def pairwise(run: Context, all_results: Iterable[Results]) -> Iterator[str]:
    """Yields the text query by query."""
    yield "\n".join([*heading(run), ""])
    ungapped = _without_gaps(run)
    for name, result, subjects, round_ in named_queries(run, all_results):
        lines = ["", "", f"Query= {name.header()}", "", f"Length={result.length}"]
        if round_ and run.shows_rounds:
            lines = ["", "", f"Results from round {round_.number}", *lines]
        elif round_:
            lines.append(f"Rounds: {round_.number}" + "; the last included nothing new" * round_.has_converged)
        if result.parameters and result.parameters.source == "fitted":
            lines += statistics_lines(run, result.parameters)
        if not subjects:
            lines += ["", "", "***** No hits found *****"]
        elif run.n_descriptions != 0:
            lines += _hit_table(run, subjects[: run.n_descriptions], round_)
        for subject in subjects[: run.n_alignments]:
            headers = "\n ".join(each.header(run.shows_gis) for each in subject.names)
            lines += ["", "", f">{headers}", f"Length={subject.hits[0].subject_length}"]
            for hit in subject.hits:
                lines += ["", *_summary(run, hit, len(subject.hits)), *_alignment(run, hit)]
        ending = CONVERGED if run.shows_rounds and round_ and round_.has_converged else ""
        yield "\n".join([*lines, *_query_footer(run, result, ungapped), ending])
    yield "\n".join([*_footer(run), ""])


def _scoring(run: Context) -> list[str]:
    matrix, gaps = run.system.matrix, run.system.gaps
    costs = "no gaps are allowed"
    if gaps:
        costs = f"Existence: {gaps.open / matrix.scale:g}, Extension: {gaps.extend / matrix.scale:g}"
    lines = [f"Matrix: {printable(matrix.name)}", f"Gap Penalties: {costs}"]
    if run.system.frameshifts:
        lines.append(f"Frameshift Penalty: {run.system.frameshifts.cost / matrix.scale:g}")
    return lines


def _without_gaps(run: Context) -> Parameters | None:
    """BLAST prints these too, though no E-value of a gapped search comes from them."""
    try:
        return ungapped_parameters(replace(run.system, gaps=None)) if run.parameters and run.system.gaps else None
    except ScoringError:
        return None


def _query_footer(run: Context, result: QueryResult, ungapped: Parameters | None) -> list[str]:
    """BioPerl takes these lines for the end of a query's results."""
    if result.parameters is None:
        return []
    unit = run.system.matrix.scale if run.settings.blast else 1

    def table(found: Parameters) -> list[str]:
        return ["Lambda      K        H", f"{found.lambda_ * unit:#8.3g} {found.K:#8.3g} {found.H:#8.3g} ", ""]

    lines = table(result.parameters)
    if run.system.gaps:
        lines = [*(table(ungapped) if ungapped else []), "Gapped", *lines]
    return ["", "", "", *lines, f"Effective search space used: {run.search_space(result.length)[1]}"]


def _footer(run: Context) -> list[str]:
    return [
        *("", ""),
        f"  Database: {printable(run.title or run.database)}",
        f"    Posted date:  {printable(run.date)}",
        f"  Number of letters in database: {run.n_letters:,}",
        f"  Number of sequences in database:  {run.n_sequences:,}",
        *("", "", ""),
        *_scoring(run),
    ]


def heading(run: Context) -> list[str]:
    matrix, settings = run.system.matrix, run.settings
    lines = [
        run.banner,
        "",
        f"Database: {printable(run.title or run.database)}",
        f"           {run.n_sequences:,} sequences; {run.n_letters:,} total letters",
        "",
        f"Search: {run.method}",
        *([f"Scores: {CONTEXT_SCORES}, on the scale of the matrix"] if settings.context else []),
        *_scoring(run),
    ]
    if matrix.scale != 1 and not settings.blast:
        lines.append(f"Scale: {matrix.scale} (scores and lambda are for the matrix and gap costs times {matrix.scale})")
    lines.append(f"Background: {printable(run.system.background_name)}")
    if run.parameters is None:
        return [*lines, "Statistics: none; hits are ranked by score"]
    if run.program != "blastn":
        lines.append(f"Composition: {_COMPOSITION[settings.composition]}")
    lines += statistics_lines(run, run.parameters)
    return [*lines, f"{'':12}with measured tails"] if settings.statistics == "tail" else lines


def statistics_lines(run: Context, found: Parameters) -> list[str]:
    def estimate(value: float, error: float) -> str:
        return f"{value:.4g} +/- {error:.2g}" if error else f"{value:.4g}"

    unit = run.system.matrix.scale if run.settings.blast else 1
    origin = _ORIGINS[found.source].format(method=found.method)
    if found.seed is not None and found.source != "fitted":
        origin += f" with seed {found.seed}"
    elif found.system.gaps is None and found.source not in ("published", "fitted"):
        origin = "exact, by Karlin and Altschul's formulas"
    lambda_, k = estimate(found.lambda_ * unit, found.lambda_se * unit), estimate(found.K, found.K_se)
    return [
        f"Statistics: lambda {lambda_}, K {k}, H {found.H:.3g}, alpha {found.alpha * unit:.3g}, beta {found.beta:.3g}",
        f"            {printable(origin)}",
    ]


def full_evalue(run: Context, log_evalue: float) -> str:
    """Where BLAST gives up and prints 0.0, `searcher search` goes on from the logarithm."""
    text = evalue_text(math.exp(log_evalue), digits=0)
    if text != "0.0" or run.settings.blast or math.isinf(log_evalue):
        return text
    exponent, fraction = divmod(log_evalue / math.log(10), 1)
    mantissa = round(10**fraction)
    return f"1e{int(exponent) + 1}" if mantissa == 10 else f"{mantissa}e{int(exponent)}"


def _hit_table(run: Context, subjects: list[Subject], round_: Round | None) -> Iterator[str]:
    has_statistics = run.parameters is not None
    yield f"{'':{_TITLE_WIDTH}}  Score" + "     E" * has_statistics
    labels = f"{'Sequences producing significant alignments:':{_TITLE_WIDTH}} (Bits)  Value"
    if round_ and not run.shows_rounds:
        labels += "   Round"
    yield labels if has_statistics else "Sequences with the highest scores:"
    if round_ and run.shows_rounds and round_.number > 1:
        yield from ("Sequences used in model and found again:", "")
        yield from _hit_lines(run, [each for each in subjects if each.hits[0].iteration < round_.number])
        yield from ("", "Sequences not found previously or not previously below threshold:")
        subjects = [each for each in subjects if each.hits[0].iteration == round_.number]
    yield ""
    yield from _hit_lines(run, subjects)


def _hit_lines(run: Context, subjects: list[Subject]) -> Iterator[str]:
    for subject in subjects:
        best, name = subject.hits[0], subject.names[0]
        # An id is never cut short.
        room = max(_TITLE_WIDTH - 3, len(name.id(run.shows_gis)))
        title = name.header(run.shows_gis)
        title = title if len(title) <= room + 3 else title[:room] + "..."
        if run.parameters is None:
            yield f"{title:{_TITLE_WIDTH}}  {run.score(best)}"
            continue
        evalue = full_evalue(run, best.log_evalue)
        if run.is_iterated and not run.shows_rounds:
            evalue = f"{evalue:7} {best.iteration if best.evalue <= run.settings.inclusion_evalue else '-'}"
        yield f"{title:{_TITLE_WIDTH}}  {bits_text(best.bit_score):7} {evalue}"


def _summary(run: Context, hit: Hit, n_alignments: int) -> Iterator[str]:
    if run.parameters is None:
        yield f" Score = {run.score(hit)}"
    else:
        line = f" Score = {bits_text(hit.bit_score).strip()} bits ({run.score(hit)}),  Expect = "
        line += full_evalue(run, hit.log_evalue)
        if not run.settings.blast and abs(hit.adjusted_score - hit.score) >= 0.05:
            line += f", Adjusted score = {hit.adjusted_score:.1f}"
        if not run.settings.blast and n_alignments > 1:
            line += f", Sum expect = {full_evalue(run, hit.log_sum_evalue)}"
        yield line
    counts = {"Identities": hit.identities, "Positives": hit.positives, "Gaps": hit.gaps}
    if run.program == "blastn":
        del counts["Positives"]
    yield " " + ", ".join(f"{name} = {n}/{hit.length} ({percent(n, hit.length)}%)" for name, n in counts.items())
    if run.program == "blastn":
        yield f" Strand=Plus/{'Plus' if hit.subject_frame > 0 else 'Minus'}"
    elif run.program != "blastp":
        yield " Frame = " + "/".join(f"{frame:+d}" for frame in (hit.query_frame, hit.subject_frame) if frame)
    if hit.frameshifts:
        yield f" Frameshifts = {hit.frameshifts}, at " + ", ".join(map(str, hit.frameshift_positions))


def _alignment(run: Context, hit: Hit) -> Iterator[str]:
    width = len(str(max(hit.query_start, hit.query_end, hit.subject_start, hit.subject_end)))

    def rows(label: str, letters: str, position: int, frame: int, letter_size: int) -> Iterator[str]:
        direction = -1 if frame < 0 else 1
        for start in range(0, len(letters), run.line_length):
            piece = letters[start : start + run.line_length]
            following = position + direction * letters_covered(piece, letter_size)
            first, last = (position, following - direction) if following != position else ("", "")
            yield f"{label}  {first:<{width}}  {piece}  {last}"
            position = following

    query_side, subject_side = PROGRAMS[run.program]
    query = rows("Query", hit.query_aligned, hit.query_start, hit.query_frame, query_side.letter_size)
    subject = rows("Sbjct", hit.subject_aligned, hit.subject_start, hit.subject_frame, subject_side.letter_size)
    midline, margin = run.midline(hit), " " * (width + 9)
    for start, above, below in zip(range(0, hit.length, run.line_length), query, subject, strict=True):
        yield f"\n{above}\n{margin}{midline[start : start + run.line_length]}\n{below}"
