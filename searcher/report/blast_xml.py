"""BLAST's format 5, which follows NCBI_BlastOutput.dtd."""

import html
import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from calib.runtime.version import VERSION
from searcher.hits import Hit, QueryResult, Results
from searcher.report.context import CONTEXT_SCORES, LEAST_EVALUE, Context, printable
from searcher.report.names import Query, Subject, named_queries

_PROLOGUE = (
    '<?xml version="1.0"?>\n<!DOCTYPE BlastOutput PUBLIC "-//NCBI//NCBI BlastOutput/EN" '
    '"http://www.ncbi.nlm.nih.gov/dtd/NCBI_BlastOutput.dtd">\n<BlastOutput>\n'
)
_NO_TITLE = "No definition line"


def blast_xml(run: Context, all_results: Iterable[Results]) -> Iterator[str]:
    """Yields the text query by query. The head of the document repeats the first query."""
    queries = named_queries(run, all_results)
    first = next(queries, None)
    scores = f"{CONTEXT_SCORES} scores and " if run.settings.context else ""
    head = {
        "program": run.command,
        "version": run.banner,
        "reference": f"searcher {VERSION}: {run.method} Smith-Waterman search with {scores}calibrated E-values",
        "db": run.database,
        **_query(1, first),
    }
    yield (
        f"{_PROLOGUE}{_elements('BlastOutput', head, 2)}  <BlastOutput_param>\n"
        f"{_block('Parameters', _search_parameters(run), 4)}  </BlastOutput_param>\n<BlastOutput_iterations>\n"
    )
    n_queries = 0
    for number, query in enumerate(itertools.chain([first] if first else [], queries), 1):
        n_queries += not (run.shows_rounds and query.round and query.round.number > 1)
        hits = "".join(_hit(run, rank, subject) for rank, subject in enumerate(query.subjects, 1))
        yield (
            f"<Iteration>\n{_elements('Iteration', {'iter-num': number, **_query(n_queries, query)}, 2)}"
            f"<Iteration_hits>\n{hits}</Iteration_hits>\n"
            f"  <Iteration_stat>\n{_block('Statistics', _statistics(run, query.result), 4)}  </Iteration_stat>\n"
            f"{'' if hits else _elements('Iteration', {'message': 'No hits found'}, 2)}</Iteration>\n"
        )
    yield "</BlastOutput_iterations>\n</BlastOutput>\n"


def _text(value: Any) -> str:
    if isinstance(value, str):
        # As references, letters beyond ASCII survive a reader that assumes another encoding.
        return html.escape(printable(value), quote=False).encode("ascii", "xmlcharrefreplace").decode()
    return f"{value:g}" if isinstance(value, float) else str(value)


def _elements(parent: str, values: Mapping[str, Any], indent: int) -> str:
    start = f"{' ' * indent}<{parent}"
    return "".join([f"{start}_{name}>{_text(value)}</{parent}_{name}>\n" for name, value in values.items()])


def _block(name: str, values: Mapping[str, Any], indent: int) -> str:
    return f"{' ' * indent}<{name}>\n{_elements(name, values, indent + 2)}{' ' * indent}</{name}>\n"


def _query(number: int, query: Query | None) -> dict[str, Any]:
    name = query.name if query else None
    return {
        "query-ID": name.label if name and name.is_parsed else f"Query_{number}",
        "query-def": (name.title or _NO_TITLE) if name else "",
        "query-len": query.result.length if query else 0,
    }


def _search_parameters(run: Context) -> dict[str, Any]:
    matrix, rules = run.system.matrix, run.settings.blast
    unit = matrix.scale if rules else 1
    # The DTD has whole numbers only, and BLAST writes megablast's half points as 0/0.
    gaps = run.system.gaps or (0, 0)
    gap_open, gap_extend = (0, 0) if any(cost % unit for cost in gaps) else (cost // unit for cost in gaps)
    values: dict[str, Any] = {"matrix": matrix.name, "expect": float(run.settings.evalue)}
    if run.program == "blastn":
        match, mismatch = (int(score) // unit for score in matrix.among("AC")[0])
        values |= {"sc-match": match, "sc-mismatch": mismatch}
    is_masked = rules.query_filter if rules else run.settings.mask and run.settings.composition != "off"
    return values | {"gap-open": gap_open, "gap-extend": gap_extend, "filter": "L;" if is_masked else "F"}


def _statistics(run: Context, result: QueryResult) -> dict[str, Any]:
    found, (lost, space) = result.parameters, run.search_space(result.length)
    unit = run.system.matrix.scale if run.settings.blast else 1
    return {
        "db-num": run.n_sequences,
        "db-len": run.n_letters,
        "hsp-len": lost,
        "eff-space": space,
        "kappa": found.K if found else 0,
        "lambda": found.lambda_ * unit if found else 0,
        "entropy": found.H if found else 0,
    }


def _identity(run: Context, subject: Subject) -> dict[str, Any]:
    first, *others = subject.names
    if first.is_parsed:
        titles = [first.title or _NO_TITLE, *(f"{name.seqid} {name.title}" for name in others)]
        accession = first.seqid.rpartition("|")[2] if first.seqid.startswith("gnl|") else first.accession
        return {"id": first.seqid, "def": " >".join(titles), "accession": accession}
    if run.numbered_subjects:
        return {"id": f"gnl|BL_ORD_ID|{first.ordinal}", "def": first.title, "accession": first.ordinal}
    return {"id": first.id(), "def": first.title, "accession": f"Subject_{first.ordinal + 1}"}


def _hit(run: Context, rank: int, subject: Subject) -> str:
    values = {"num": rank, **_identity(run, subject), "len": subject.hits[0].subject_length}
    hsps = "".join(_block("Hsp", _hsp(run, number, hit), 4) for number, hit in enumerate(subject.hits, 1))
    return f"<Hit>\n{_elements('Hit', values, 2)}  <Hit_hsps>\n{hsps}  </Hit_hsps>\n</Hit>\n"


def _hsp(run: Context, number: int, hit: Hit) -> dict[str, Any]:
    # Unlike the tables, the XML gives a translated span in ascending order whatever its frame.
    query = sorted((hit.query_start, hit.query_end))
    subject = [hit.subject_start, hit.subject_end]
    if run.program != "blastn":
        subject.sort()
    return {
        "num": number,
        "bit-score": hit.bit_score,
        "score": run.score(hit),
        "evalue": 0 if run.settings.blast and hit.evalue < LEAST_EVALUE else hit.evalue,
        "query-from": query[0],
        "query-to": query[1],
        "hit-from": subject[0],
        "hit-to": subject[1],
        "query-frame": hit.query_frame,
        "hit-frame": hit.subject_frame,
        "identity": hit.identities,
        "positive": hit.positives,
        "gaps": hit.gaps,
        "align-len": hit.length,
        "qseq": hit.query_aligned,
        "hseq": hit.subject_aligned,
        "midline": run.midline(hit),
    }
