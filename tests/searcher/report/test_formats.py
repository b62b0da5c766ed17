import csv
import io
import json
import math
from dataclasses import replace

import numpy as np
import pytest
from Bio import Align, Blast, SearchIO
from Bio.Blast import NCBIXML

from calib.parameters import Parameters
from calib.runtime.errors import OptionError
from searcher.arrays import Spans
from searcher.hits import Hit, HitTable, Results
from searcher.report.cells import BITS, EVALUE, WHOLE, lines_of
from searcher.report.columns import COLUMNS
from searcher.report.context import Context, bits_text, evalue_text
from searcher.report.outfmt import writer_for
from searcher.settings import BlastRules, Settings
from searcher.systems.scoring import Scoring, resolve

SYSTEM = resolve(Scoring())
PARAMETERS = Parameters(
    system=SYSTEM, method="island", seed=7, lambda_=0.267, lambda_se=0.0012, K=0.041, K_se=0.002, alpha=1.9, beta=-30,
    length_variance=43, length_covariance=43,
)  # fmt: skip
RUN = Context(
    program="blastp", system=SYSTEM, parameters=PARAMETERS, settings=Settings(), database="db.fa", n_sequences=20,
    n_letters=5710,
)  # fmt: skip
PROTEIN = Hit(
    query_title="q1 my query", subject_title="sp|P1|A_B first", subject_index=4, query_length=40, subject_length=120,
    query_start=3, query_end=11, subject_start=95, subject_end=104, query_frame=0, subject_frame=0, score=33,
    adjusted_score=30.6, bit_score=16.41, log_evalue=math.log(1.2e-5), log_sum_evalue=math.log(0.5),
    query_aligned="MKW--HCIVWW", subject_aligned="MKWAGHCL-WW", midline="MKW  HC+ WW",
)  # fmt: skip
MINUS = replace(
    PROTEIN, query_start=3, query_end=10, subject_start=104, subject_end=96, query_frame=1, subject_frame=-1,
    query_aligned="AACG-TTGC", subject_aligned="AACGGTAGC", midline="AACG T GC",
)  # fmt: skip
TRANSLATED = replace(PROTEIN, query_start=31, query_end=5, query_frame=-1)
HOSTILE = '=cmd|"x",y;z\t<b>&amp;]]>\x1b[2J\x01\u202e\x85caf\xe9 [red]'


def results_of(*hits):
    """The hits as those of one query, which is followed by one that has none."""
    columns = {name: np.array([getattr(hit, name) for hit in hits]) for name in HitTable._fields[1:-2]}
    titles = Spans.of([hit.subject_title.encode() for hit in hits])
    rows = Spans.of([(hit.query_aligned + hit.midline + hit.subject_aligned).encode() for hit in hits])
    table = HitTable(query=np.zeros(len(hits), int), subject_title=titles, alignment=rows, **columns)
    return Results([hits[0].query_title, "q2 none"], [40, 9], [PARAMETERS] * 2, table)


def texts(outfmt, run, results):
    return (text if isinstance(text, str) else text.decode() for text in writer_for(outfmt).write(run, results))


def write(outfmt, *hits, **changes):
    return "".join(texts(outfmt, replace(RUN, **changes), [results_of(*hits)]))


def test_whole_columns_are_written_as_single_numbers_are():
    rng = np.random.default_rng(1)
    edges = [0, 1e-180, 0.0009, 0.1, 1, 9.95, 10, 99.9, 99.95, 99999, 9.995e-5, 0.0005, 0.125, 2.5, math.nan]
    ratios = [100 * a / b for b in (64, 800, 1600, 3200) for a in range(b)]
    values = np.array(
        [*edges, *np.nextafter(edges, 0), *np.nextafter(edges, 1e9), *ratios, *10 ** rng.uniform(-200, 12, 9000)]
    )
    signed = values * rng.choice([1, -1e-3], len(values)) + 0.0
    whole = rng.integers(-(10**12), 10**12, len(values)) >> rng.integers(0, 40, len(values))
    lines = lines_of([values, signed, values, signed, whole], [EVALUE, BITS, 3, 2, WHOLE], len(values), "|").texts()
    for line, value, other, count in zip(lines, values, signed, whole, strict=True):
        assert line.decode() == f"{evalue_text(value)}|{bits_text(other)}|{value:.3f}|{other:.2f}|{count}\n"


def test_numbers_are_rounded_as_in_blast():
    evalues = {9e-181: "0.0", 2.114e-154: "2.11e-154", 0.00089: "8.90e-04", 0.0072: "0.007", 0.861: "0.86", 2.54: "2.5"}
    assert {value: evalue_text(value) for value in evalues} == evalues
    assert evalue_text(636.7) == "637"
    assert [bits_text(bits) for bits in (8.84, 55.77, 416.8, 123456)] == [" 8.8", "55.8", "416", "1.235e+05"]


def test_format_7_is_format_6_with_comments():
    row = "q1\tsp|P1|A_B\t63.636\t11\t1\t2\t3\t11\t95\t104\t1.20e-05\t16.4\n"
    assert write("6", PROTEIN) == row
    assert write("7", PROTEIN).replace(RUN.banner, "BLASTP") == (
        "# BLASTP\n# Query: q1 my query\n# Database: db.fa\n# Fields: query acc.ver, subject acc.ver, % identity, "
        "alignment length, mismatches, gap opens, q. start, q. end, s. start, s. end, evalue, bit score\n"
        f"# 1 hits found\n{row}# BLASTP\n# Query: q2 none\n# Database: db.fa\n# 0 hits found\n"
        "# BLAST processed 2 queries\n"
    )


def test_columns_are_chosen_and_separated_as_asked():
    columns = "btop frames sstrand ppos gaps qcovhsp sum_evalue score adjusted_score staxid score"
    assert write(f"6 delim=@ {columns}", PROTEIN) == "3-A-G2ILV-2@1/1@N/A@72.73@3@23@0.50@33@30.60@N/A\n"


def test_coverage_counts_each_letter_once():
    repeat = replace(MINUS, query_start=21, query_end=28)
    overlap = replace(MINUS, query_start=7, query_end=14, subject_start=9, subject_end=1)
    assert write("10 qcovs qcovus sstrand", MINUS, repeat, overlap, program="blastn") == "50,30,minus\n" * 3
    # Of the subject's 120 bases, each alignment has 9 and all together have 18.
    assert write("10 scovhsp scovs", MINUS, repeat, overlap, program="blastn") == "8,15\n" * 3


def test_blasts_rules_print_the_adjusted_score_in_the_matrixs_units():
    rules = Settings(blast=BlastRules())
    assert write("6 score", PROTEIN, settings=rules) == "31\n"
    megablast = resolve(Scoring(reward=1, penalty=-2, gap_open=0, gap_extend=2.5))
    hit = replace(MINUS, adjusted_score=319.0)
    assert write("6 score", hit, settings=rules, program="blastn", system=megablast) == "159\n"


@pytest.mark.parametrize(
    ("outfmt", "cause"),
    [
        ("8", "not supported"),
        ("", "not supported"),
        ("5 qseq", "no columns"),
        ("6 evalu", "mean evalue"),
        ("6 delim=1", "delim"),
    ],
)
def test_a_bad_format_is_refused(outfmt, cause):
    with pytest.raises(OptionError, match=cause):
        writer_for(outfmt)


@pytest.mark.parametrize("outfmt", ["0", "5", "6", "7", "10", "json"])
def test_a_querys_text_is_given_before_the_next_is_searched(outfmt):
    def results():
        yield results_of(PROTEIN)
        raise AssertionError("read ahead")

    assert any("sp|P1|A_B" in text for text in texts(outfmt, RUN, results()))


@pytest.mark.parametrize("outfmt", ["0", "5", "7 qseqid stitle", "10 qseqid stitle", "json"])
def test_no_title_reaches_a_terminal_as_markup(outfmt):
    text = write(outfmt, replace(PROTEIN, query_title=HOSTILE, subject_title=HOSTILE), database=HOSTILE + "\udcff")
    assert text.replace("\n", "").replace("\t", "").isprintable()


def test_a_title_adds_no_column_and_starts_no_formula():
    hit = replace(PROTEIN, query_title="-q,1", subject_title=HOSTILE)
    [query, title, score] = write("6 qseqid stitle score", hit).split("\t")
    assert (query, title[:17], score) == ("-q,1", '=cmd|"x",y;z <b>&', "33\n")
    assert list(csv.reader(io.StringIO(write("10 qseqid stitle score", hit)))) == [["'-q,1", "'" + title, "33"]]
    [query, _] = NCBIXML.parse(io.StringIO(write("5", hit)))
    assert query.alignments[0].hit_def == title


@pytest.mark.parametrize(("outfmt", "kind"), [("5", "blast-xml"), ("6", "blast-tab"), ("7", "blast-tab")])
def test_biopythons_searchio_reads_it(outfmt, kind):
    options = {"comments": True} if outfmt == "7" else {}
    query, *others = SearchIO.parse(io.StringIO(write(outfmt, PROTEIN)), kind, **options)
    [hsp] = query.hsps
    assert (hsp.query_id, hsp.hit_id, hsp.query_range, hsp.hit_range) == ("q1", "sp|P1|A_B", (2, 11), (94, 104))
    assert hsp.evalue == pytest.approx(1.2e-5)
    assert [len(other) for other in others] == ([] if outfmt == "6" else [0])


@pytest.mark.parametrize(("program", "hit"), [("blastp", PROTEIN), ("blastn", MINUS), ("blastx", TRANSLATED)])
def test_biopython_rebuilds_the_alignment_from_the_xml_and_from_the_hit(program, hit):
    query, _ = Blast.parse(io.BytesIO(write("5", hit, program=program).encode()))
    theirs, ours = query[0][0], hit.to_alignment()
    assert (ours[0], ours[1]) == (theirs[0], theirs[1]) == (hit.subject_aligned, hit.query_aligned)
    assert ours.coordinates.tolist() == theirs.coordinates.tolist()
    assert (ours.target.id, ours.query.id, ours.score) == ("sp|P1|A_B", "q1", 33)


def test_biopython_rebuilds_the_alignment_from_btop():
    alignment = next(Align.parse(io.StringIO(write("7 std btop", PROTEIN)), "tabular"))
    assert alignment.coordinates.tolist() == PROTEIN.to_alignment().coordinates.tolist()


def test_documents_without_queries_are_well_formed():
    assert json.loads("".join(texts("json", RUN, [])))["queries"] == []
    assert list(Blast.parse(io.BytesIO("".join(texts("5", RUN, [])).encode()))) == []


def test_json_has_unrounded_numbers_and_any_column():
    document = json.loads(write("json", PROTEIN, replace(PROTEIN, log_evalue=-1000 * math.log(10))))
    first, second = document["queries"][0]["hits"]
    assert (first["bitscore"], first["pident"]) == (16.41, pytest.approx(700 / 11))
    assert (second["evalue"], second["log10_evalue"]) == (0, -1000)
    assert (document["parameters"]["lambda"], document["queries"][1]["hits"]) == (0.267, [])
    assert list(json.loads(write("json " + " ".join(COLUMNS), PROTEIN))["queries"][0]["hits"][0]) == list(COLUMNS)


def test_without_statistics_there_are_only_scores():
    hit = replace(PROTEIN, bit_score=math.nan, log_evalue=math.nan, log_sum_evalue=math.nan)
    assert write("6 score evalue bitscore", hit, parameters=None).split() == ["33", "nan", "nan"]
    assert json.loads(write("json evalue", hit, parameters=None))["queries"][0]["hits"] == [{"evalue": None}]
    report = write("0", hit, parameters=None)
    assert " Score = 33\n" in report
    assert "nan" not in report


def test_the_report_states_its_parameters_and_numbers_each_line():
    report = write("0", replace(TRANSLATED, log_evalue=-1000.0), program="blastx", line_length=6)
    assert "lambda 0.267 +/- 0.0012, K 0.041 +/- 0.002" in report
    assert "calibrated by the island method with seed 7" in report
    assert "Query= q2 none\n\nLength=9\n\n\n***** No hits found *****\n" in report
    assert (
        " Score = 16.4 bits (33),  Expect = 5e-435, Adjusted score = 30.6\n"
        " Identities = 7/11 (64%), Positives = 8/11 (73%), Gaps = 3/11 (27%)\n"
        " Frame = -1\n\n"
        "Query  31   MKW--H  20\n"
        "            MKW  H\n"
        "Sbjct  95   MKWAGH  100\n\n"
        "Query  19   CIVWW  5\n"
        "            C+ WW\n"
        "Sbjct  101  CL-WW  104\n"
    ) in report
