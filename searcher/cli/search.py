"""`searcher search`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import click

from searcher.cli.options import scoring_options, store_option, threads_option
from searcher.settings import Composition, Program, Settings, Statistics, Strand

if TYPE_CHECKING:
    from searcher.scoring import Scoring


def _setting(flag: str, kind: Any, metavar: str | None, description: str) -> Any:
    default = getattr(Settings, flag.removeprefix("--").replace("-", "_"))
    return click.option(flag, type=kind, default=default, show_default=True, metavar=metavar, help=description)


def _choice(flag: str, choices: Any, description: str) -> Any:
    return _setting(flag, click.Choice(get_args(choices)), None, description)


@click.command()
@click.argument("query", type=Path)
@click.argument("database", type=Path)
@scoring_options
@_setting("--evalue", float, "E", "Report hits up to this E-value.")
@_setting("--max-target-seqs", int, "N", "Subjects to report for each query.")
@_setting("--max-hsps", int, "N", "Alignments to report for each subject; 0 for all.")
@_setting("--min-identity", float, "PERCENT", "Least share of identical columns.")
@_setting("--min-query-coverage", float, "PERCENT", "Least share of the query in one alignment.")
@_choice("--composition", Composition, "Correction for biased sequences; off is the plain matrix, with no masks.")
@click.option("--mask/--no-mask", default=Settings.mask, help="Mask low-complexity regions.  [default: mask]")
@click.option("--mask-lowercase", is_flag=True, help="Mask letters in lower case.")
@_choice("--statistics", Statistics, "Simulated parameters, parameters fitted to each query, or scores alone.")
@_setting("--dbsize", int, "LETTERS", "Letters in the whole database, when searching a part.")
@_setting("--dbseqs", int, "N", "Sequences in the whole database, when searching a part.")
@_choice("--program", Program, "Which sides are nucleotides; auto tells by the letters.")
@_choice("--strand", Strand, "Strands of a nucleotide query.")
@_setting("--query-gencode", int, "N", "NCBI's genetic code for translating queries.")
@_setting("--db-gencode", int, "N", "NCBI's genetic code for translating subjects.")
@click.option(
    "--outfmt",
    default="0",
    metavar="FORMAT",
    help="0 (report), 5 (XML), 6 (table), 7 (table with comments), 10 (CSV) or json. "
    "The last four take BLAST's columns: '6 qseqid sseqid score evalue'.  [default: 0]",
)
@click.option("--out", default="-", metavar="FILE", help="[default: standard output]")
@threads_option
@click.option("--scheduler", "client", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
@store_option
def search(query: Path, database: Path, scoring: "Scoring", outfmt: str, out: str, **options: Any) -> None:
    """Find the best local alignments of each query in a database.

    QUERY and DATABASE are FASTA, FASTQ or GenBank files, compressed or not, or - for standard input.
    DATABASE may also come from `searcher makedb`.
    """
    from searcher.cli.results import write_results
    from searcher.report.outfmt import writer_for

    write_results(query, [database], scoring, options, writer_for(outfmt), out)
