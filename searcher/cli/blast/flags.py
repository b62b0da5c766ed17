"""The search programs of BLAST+, and the flags of each."""

from collections.abc import Iterator
from typing import NamedTuple

import click

from searcher.cli.blast.syntax import option, switch
from searcher.settings import PROGRAMS, Program, Side


class BlastProgram(NamedTuple):
    search: Program
    summary: str
    description: str
    """What BLAST+ calls it."""
    tasks: tuple[str, ...]
    """The first is the default."""
    is_gapped: bool = True
    is_iterated: bool = False

    @property
    def query(self) -> Side:
        return PROGRAMS[self.search][0]

    @property
    def subject(self) -> Side:
        return PROGRAMS[self.search][1]

    @property
    def aligns_bases(self) -> bool:
        return self.search == "blastn"

    @property
    def aligns_only_proteins(self) -> bool:
        return self.search == "blastp"

    @property
    def has_nucleotide_subjects(self) -> bool:
        return self.aligns_bases or self.subject.is_translated


BLAST_PROGRAMS = {
    "blastp": BlastProgram(
        "blastp", "Search proteins with proteins", "Protein-Protein BLAST", ("blastp", "blastp-fast", "blastp-short")
    ),
    "blastn": BlastProgram(
        "blastn",
        "Search nucleotides with nucleotides",
        "Nucleotide-Nucleotide BLAST",
        ("megablast", "blastn", "blastn-short", "dc-megablast"),
    ),
    "blastx": BlastProgram(
        "blastx",
        "Search proteins with translated nucleotides",
        "Translated Query-Protein Subject BLAST",
        ("blastx", "blastx-fast"),
    ),
    "tblastn": BlastProgram(
        "tblastn",
        "Search translated nucleotides with proteins",
        "Protein Query-Translated Subject BLAST",
        ("tblastn", "tblastn-fast"),
    ),
    "tblastx": BlastProgram(
        "tblastx",
        "Search translated nucleotides with the same",
        "Translated Query-Translated Subject BLAST",
        ("tblastx",),
        is_gapped=False,
    ),
    "psiblast": BlastProgram(
        "blastp",
        "Search proteins with an iterated profile",
        "Position-Specific Initiated BLAST",
        ("psiblast",),
        is_iterated=True,
    ),
}

COMPOSITIONS = {**dict.fromkeys("0Ff", "off"), "1": "rescale", **dict.fromkeys("2TtDd3", "adjust")}

HEURISTIC = {
    **dict.fromkeys(["threshold", "window_size", "xdrop_ungap", "xdrop_gap"], True),
    **dict.fromkeys(["min_raw_gapped_score", "off_diagonal_range", "template_type", "template_length"], True),
    **dict.fromkeys(["use_index", "index_name", "mt_mode"], True),
    **dict.fromkeys(["no_greedy", "use_sw_tback"], False),
}
"""These steer BLAST's heuristic, and change nothing here. True marks those with a value."""

ID_FILTERS = {
    "seqidlist": "Search only the sequences whose ids are in this file.",
    "negative_seqidlist": "Leave those out.",
    "taxids": "Search only these taxids and their descendants, with commas between.",
    "negative_taxids": "Leave those out.",
    "taxidlist": "As -taxids, from a file.",
    "negative_taxidlist": "As -negative_taxids, from a file.",
}


def options_of(program: BlastProgram) -> Iterator[click.Option]:
    yield from _inputs(program)
    yield from _scores(program)
    yield from _masks(program)
    yield from _limits(program)
    yield from _rounds() if program.is_iterated else ()
    yield from _output()
    yield option("num_threads", click.IntRange(1), 1, "Threads to use.")
    yield switch("seeded", "Align only where seeds match, as BLAST+ does: far faster, and may miss weak hits.")
    yield option("word_size", int, None, "With blastn -seeded, the identical bases in a row that make a seed.")
    yield option("xdrop_gap_final", click.FloatRange(0), None, "With -seeded, the fall in bits that ends an alignment.")
    yield switch("verbose", "Show each stage's counts and time on standard error.")
    for name, has_value in HEURISTIC.items():
        yield click.Option([f"-{name}"], is_flag=not has_value, hidden=True)


def _inputs(program: BlastProgram) -> Iterator[click.Option]:
    yield option("query", str, "-", "Query file; - is standard input.")
    yield option("query_loc", str, None, "Search only this stretch of each query, such as 25-350.")
    yield option("db", str, None, "BLAST databases, packed databases or sequence files, with spaces between.")
    yield option("subject", str, None, "Sequence file to search, in place of -db.")
    yield option("subject_loc", str, None, "Search only this stretch of each sequence of -subject.")
    for name, description in ID_FILTERS.items():
        yield option(name, str, None, description)
    yield switch("no_taxid_expansion", "A taxid stands for itself alone, without its descendants.")
    yield switch("parse_deflines", "Read NCBI's ids in the titles of -query and -subject.")
    if program.aligns_bases or program.query.is_translated:
        yield option("strand", click.Choice(["both", "plus", "minus"]), "both", "Strands of the query.")
    if program.query.is_translated:
        yield option("query_gencode", int, 1, "NCBI's genetic code for the queries.")
    if program.subject.is_translated:
        yield option("db_gencode", int, 1, "NCBI's genetic code for the subjects.")


def _scores(program: BlastProgram) -> Iterator[click.Option]:
    yield option("task", click.Choice(program.tasks), program.tasks[0], "Sets the default scores.")
    yield option("matrix", str, None, "Any named matrix, or a file.")
    if program.aligns_bases:
        yield option("reward", int, None, "Score of a match.")
        yield option("penalty", int, None, "Score of a mismatch.")
    if not program.is_gapped:
        return
    yield option("gapopen", float, None, "A gap of k letters costs gapopen + k * gapextend.")
    yield option("gapextend", float, None, "Both default to suit the scores.")
    yield switch("ungapped", "Allow no gaps.")
    if not program.aligns_bases:
        yield click.Option(
            ["-comp_based_stats"],
            type=click.Choice(list(COMPOSITIONS)),
            default="2",
            metavar="0|1|2|3",
            help="Plain, rescaled, conditionally adjusted or always adjusted matrix.  [default: 2]",
        )


def _masks(program: BlastProgram) -> Iterator[click.Option]:
    if program.aligns_bases:
        yield option("dust", str, None, "yes, no or 'level window linker'.  [default: 20 64 1]")
    else:
        yield option("seg", str, "no" if program.aligns_only_proteins else "yes", "yes, no or 'window locut hicut'.")
    yield switch("lcase_masking", "Mask letters in lower case.")
    yield option("soft_masking", bool, program.aligns_bases, "Masks only keep alignments from starting in them.")


def _limits(program: BlastProgram) -> Iterator[click.Option]:
    count, percent = click.IntRange(0), click.FloatRange(0, 100)
    share = click.FloatRange(0, 0.5, min_open=True, max_open=True)
    yield option("evalue", float, None, "Report hits up to this E-value.  [default: 10]")
    yield option("dbsize", count, None, "Letters in the database, for E-values.")
    yield option("searchsp", click.IntRange(0, 2**63 - 1), None, "The effective search space, for E-values.")
    if not program.aligns_only_proteins:
        yield option("sum_stats", bool, None, "Give alignments that follow one another in a subject one E-value.")
    if program.query.is_translated or program.subject.is_translated:
        yield option("max_intron_length", count, 0, "The most bases between linked alignments; 0 for BLAST's default.")
    yield option("max_target_seqs", click.IntRange(1), None, "Subjects for each query.  [default: 500]")
    yield option("max_hsps", count, None, "Alignments for each subject.  [default: all]")
    yield option("perc_identity", percent, 0, "Least percent identity.")
    yield option("qcov_hsp_perc", percent, 0, "Least percent of the query in one alignment.")
    yield option("culling_limit", count, None, "Drop a hit where so many better ones cover that part of the query.")
    yield option("best_hit_overhang", share, None, "Drop a hit within a better one that is widened by this share,")
    yield option("best_hit_score_edge", share, None, "if its score per letter is this share lower.  [default: 0.1]")
    yield switch("subject_besthit", "Drop a hit where a better one of its subject covers that part of the query.")


def _rounds() -> Iterator[click.Option]:
    yield option("num_iterations", click.IntRange(0), 1, "Rounds; 0 for until nothing new is included.")
    yield option("inclusion_ethresh", float, 0.002, "Subjects up to this E-value go into the profile.")
    yield option("in_msa", str, None, "A multiple alignment to start from, in place of -query.")
    yield option("msa_master_idx", click.IntRange(1), None, "The row of it that is the query.  [default: 1]")
    yield switch("ignore_msa_master", "Leave that row's letters out of the profile, as for a consensus.")
    yield option("in_pssm", str, None, "A checkpoint from -out_pssm to start from, in place of -query.")
    yield option("out_pssm", str, None, "Write the profile that the last round searched with, as a checkpoint.")
    yield option("out_ascii_pssm", str, None, "Write that profile as a table.")
    yield switch("save_pssm_after_last_round", "Write instead the profile that the last round's hits give.")
    yield switch("save_each_pssm", "Write every round's profile, with .1, .2 and so on after the file's name.")


def _output() -> Iterator[click.Option]:
    yield option("out", str, "-", "Output file; - is standard output.")
    yield option("outfmt", str, "0", "0, 5, 6, 7, 10 or json; the last four take columns.")
    yield switch("html", "Write format 0 as a web page, with a picture of the hits.")
    yield option("num_descriptions", click.IntRange(0), None, "Subjects in format 0's table.  [default: 500]")
    yield option("num_alignments", click.IntRange(0), None, "Subjects with alignments.  [default: 250]")
    yield option("line_length", click.IntRange(1), 60, "Width of format 0's alignments.")
    yield switch("show_gis", "Show GI numbers in format 0.")
