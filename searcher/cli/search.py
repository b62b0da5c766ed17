"""`searcher search`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from searcher.cli.options import (
    choice_option,
    context_option,
    iteration_options,
    scoring_options,
    setting_option,
    statistics_options,
    store_option,
    threads_option,
)
from searcher.settings import Program, Strand

if TYPE_CHECKING:
    from searcher.systems.scoring import Scoring


@click.command()
@click.argument("query", type=Path)
@click.argument("database", type=Path)
@scoring_options
@setting_option("--evalue", float, "E", "Report hits up to this E-value.")
@setting_option("--max-target-seqs", int, "N", "Subjects to report for each query.")
@setting_option("--max-hsps", int, "N", "Alignments to report for each subject; 0 for all.")
@setting_option("--min-identity", float, "PERCENT", "Least share of identical columns.")
@setting_option("--min-query-coverage", float, "PERCENT", "Least share of the query in one alignment.")
@setting_option("--min-subject-coverage", float, "PERCENT", "Least share of the subject in one alignment.")
@click.option("--taxids", metavar="N,N,...", help="Search only these groups of organisms, in a BLAST database.")
@click.option("--negative-taxids", metavar="N,N,...", help="Leave out these groups.")
@click.option("--no-taxid-expansion", is_flag=True, help="A taxid stands for itself alone, without its descendants.")
@click.option("--seeded", is_flag=True, help="Align only where seeds match: far faster, and may miss weak hits.")
@setting_option("--word-size", int, "N", "With --seeded, the identical bases in a row that make a seed.  [default: 11]")
@context_option
@iteration_options
@click.option("--msa", is_flag=True, help="QUERY is a multiple alignment, and its first row is the query.")
@click.option("--save-msa", metavar="FILE", help="Write the query's alignment with all included subjects, as A3M.")
@click.option("--save-profile", metavar="FILE", help="Write that alignment's profile, which can be a QUERY again.")
@statistics_options
@setting_option("--dbsize", int, "LETTERS", "Letters in the whole database, when searching a part.")
@setting_option("--dbseqs", int, "N", "Sequences in the whole database, when searching a part.")
@choice_option("--program", Program, "Which sides are nucleotides; auto tells by the letters.")
@choice_option("--strand", Strand, "Strands of a nucleotide query.")
@setting_option("--query-gencode", int, "N", "NCBI's genetic code for translating queries.")
@setting_option("--db-gencode", int, "N", "NCBI's genetic code for translating subjects.")
@click.option(
    "--outfmt",
    default="0",
    metavar="FORMAT",
    help="0 (report), 5 (XML), 6 (table), 7 (table with comments), 10 (CSV), json or html. "
    "6, 7, 10 and json take BLAST's columns: '6 qseqid sseqid score evalue'.  [default: 0]",
)
@click.option("--out", default="-", metavar="FILE", help="[default: standard output]")
@threads_option
@click.option("--scheduler", "client", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
@store_option
@click.option("--verbose", is_flag=True, help="Show each stage's counts and time on standard error.")
def search(query: Path, database: Path, scoring: "Scoring", outfmt: str, out: str, **options: Any) -> None:
    """Find the best local alignments of each query in a database.

    QUERY and DATABASE are FASTA, FASTQ or GenBank files, compressed or not, or - for standard input.
    DATABASE may also come from `searcher makedb`, or be the name of a BLAST database.
    """
    from calib.runtime.notices import log
    from searcher.cli.results import write_results
    from searcher.report.outfmt import writer_for

    if out.endswith(".html") and outfmt == "0":
        log.warning("%s gets a report in plain text; --outfmt html makes a web page", out)
    options["taxid_expansion"] = not options.pop("no_taxid_expansion")
    writer = writer_for(outfmt, has_frameshifts=scoring.frameshift is not None)
    write_results(query, [database], scoring, options, writer, out)
