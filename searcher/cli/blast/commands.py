"""`searcher blastp`, `blastn`, `blastx` and `tblastn`: BLAST+'s flags and defaults, on the same search."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from calib.runtime.errors import InputError, OptionError
from calib.runtime.notices import log
from calib.runtime.version import VERSION
from searcher.settings import BlastRules, Dust, Seg

if TYPE_CHECKING:
    from searcher.scoring import Scoring

# The first task of each program is its default.
_TASKS = {
    "blastp": ("blastp", "blastp-fast", "blastp-short"),
    "blastn": ("megablast", "blastn", "blastn-short", "dc-megablast"),
    "blastx": ("blastx", "blastx-fast"),
    "tblastn": ("tblastn", "tblastn-fast"),
}
_REWARD_PENALTY = {"megablast": (1, -2), "blastn": (2, -3), "dc-megablast": (2, -3), "blastn-short": (1, -3)}
_WORD_SIZES = {"megablast": 28, "blastn": 11, "dc-megablast": 11, "blastn-short": 7}
_COMPOSITION = {**dict.fromkeys("0Ff", "off"), "1": "rescale", **dict.fromkeys("2TtDd3", "adjust")}
_UNGAPPED_COST = 32767  # how BLAST's tables of supported costs write ungapped alignment
_BLAST_SEG = Seg(12, 2.2, 2.5)

# These steer BLAST's heuristic, and change nothing here. True marks those with a value.
_HEURISTIC = {
    **dict.fromkeys(["threshold", "window_size", "xdrop_ungap", "xdrop_gap", "xdrop_gap_final"], True),
    **dict.fromkeys(["min_raw_gapped_score", "off_diagonal_range", "template_type", "template_length"], True),
    **dict.fromkeys(["use_index", "index_name", "mt_mode"], True),
    **dict.fromkeys(["no_greedy", "use_sw_tback"], False),
}


class _BlastCommand(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Refuses a flag by its name, where click would take -remote for -r -e -m -o -t -e."""
        options = {flag: option for option in self.get_params(ctx) for flag in option.opts}
        words = iter(args)
        for word in words:
            flag, equals, _ = word.partition("=")
            if flag not in options:
                raise click.UsageError(f"{self.name} does not support {flag}", ctx)
            if not equals and not getattr(options[flag], "is_flag", False):
                next(words, None)
        return super().parse_args(ctx, args)


def _options(program: str) -> Iterator[click.Option]:
    def option(name: str, kind: Any, default: Any, description: str) -> click.Option:
        return click.Option([f"-{name}"], type=kind, default=default, show_default=True, help=description)

    def flag(name: str, description: str) -> click.Option:
        return click.Option([f"-{name}"], is_flag=True, help=description)

    tasks = _TASKS[program]
    yield option("query", str, "-", "Query file; - is standard input.")
    yield option(
        "db", str, None, "Sequence files, packed databases, or makeblastdb names with their FASTA beside them."
    )
    yield option("subject", str, None, "Sequence file to search, in place of -db.")
    yield option("out", str, "-", "Output file; - is standard output.")
    yield option("outfmt", str, "0", "0, 5, 6, 7, 10 or json; the last four take columns.")
    yield option("task", click.Choice(tasks), tasks[0], "Sets the default scores.")
    yield option("evalue", float, 10.0, "Report hits up to this E-value.")
    yield option("matrix", str, None, "Any named matrix, or a file.")
    if program == "blastn":
        yield option("reward", int, None, "Score of a match.")
        yield option("penalty", int, None, "Score of a mismatch.")
        yield option("dust", str, None, "yes, no or 'level window linker'.  [default: 20 64 1]")
    else:
        yield option("seg", str, "no" if program == "blastp" else "yes", "yes, no or 'window locut hicut'.")
        yield click.Option(
            ["-comp_based_stats"],
            type=click.Choice(list(_COMPOSITION)),
            default="2",
            metavar="0|1|2|3",
            help="Plain, rescaled, conditionally adjusted or always adjusted matrix.  [default: 2]",
        )
    yield option("gapopen", float, None, "A gap of k letters costs gapopen + k * gapextend.")
    yield option("gapextend", float, None, "Both default to suit the scores.")
    yield flag("ungapped", "Allow no gaps.")
    yield flag("lcase_masking", "Mask letters in lower case.")
    yield option("soft_masking", bool, program == "blastn", "Masks only keep alignments from starting in them.")
    if program in ("blastn", "blastx"):
        yield option("strand", click.Choice(["both", "plus", "minus"]), "both", "Strands of the query.")
    if program in ("blastx", "tblastn"):
        yield option("query_gencode" if program == "blastx" else "db_gencode", int, 1, "NCBI's genetic code.")
    if program != "blastp":
        yield option("sum_stats", bool, False, "Only false: alignments are never linked. See the sum_evalue column.")
    yield option("dbsize", click.IntRange(0), None, "Letters in the database, for E-values.")
    yield option("max_target_seqs", click.IntRange(1), None, "Subjects for each query.  [default: 500]")
    yield option("max_hsps", click.IntRange(0), None, "Alignments for each subject.  [default: all]")
    yield option("perc_identity", click.FloatRange(0, 100), 0, "Least percent identity.")
    yield option("qcov_hsp_perc", click.FloatRange(0, 100), 0, "Least percent of the query in one alignment.")
    yield option("num_descriptions", click.IntRange(0), None, "Subjects in format 0's table.  [default: 500]")
    yield option("num_alignments", click.IntRange(0), None, "Subjects with alignments.  [default: 250]")
    yield option("line_length", click.IntRange(1), 60, "Width of format 0's alignments.")
    yield option("num_threads", click.IntRange(1), 1, "Threads to use.")
    yield flag("seeded", "Align only where seeds match, as BLAST+ does: far faster, and may miss weak hits.")
    yield option("word_size", int, None, "With blastn -seeded, the identical bases in a row that make a seed.")
    yield flag("verbose", "Show each stage's counts and time on standard error.")
    for name, has_value in _HEURISTIC.items():
        yield click.Option([f"-{name}"], is_flag=not has_value, hidden=True)


def _scoring(program: str, flags: dict[str, Any]) -> "Scoring":
    from searcher.scoring import Scoring

    matrix, gaps = flags["matrix"], (flags["gapopen"], flags["gapextend"])
    reward, penalty = flags.get("reward"), flags.get("penalty")
    if program == "blastn" and matrix is None:
        default_reward, default_penalty = _REWARD_PENALTY[flags["task"]]
        reward, penalty = default_reward if reward is None else reward, default_penalty if penalty is None else penalty
        if gaps == (0, 0) or (gaps == (None, None) and flags["task"] == "megablast"):
            gaps = 0, reward / 2 - penalty
    elif flags["task"] == "blastp-short":
        matrix = matrix or "PAM30"
    ungapped = flags["ungapped"] or _UNGAPPED_COST in gaps
    gap_open, gap_extend = (None, None) if ungapped else gaps
    return Scoring(matrix, gap_open, gap_extend, reward, penalty, ungapped)


def _query_filter(flags: dict[str, Any]) -> Seg | Dust | None:
    name = "dust" if "dust" in flags else "seg"
    text = flags[name] or "yes"
    if text.lower() == "no":
        return None
    if text.lower() == "yes":
        return Dust() if name == "dust" else _BLAST_SEG
    try:
        first, second, third = text.split()
        if name == "dust":
            dust = Dust(int(first), int(second), int(third))
            if 2 <= dust.level <= 64 and 8 <= dust.window <= 64 and 1 <= dust.linker <= 32:
                return dust
        elif 2 <= int(first) <= 1000 and 0 <= float(second) <= float(third) <= 100:
            return Seg(int(first), float(second), float(third))
    except ValueError:
        pass
    ranges = "level 2-64, window 8-64, linker 1-32" if name == "dust" else "window 2-1000, locut, hicut no lower"
    raise OptionError(f"-{name} takes yes, no or three numbers ({ranges}), not {text!r}")


def _settings(program: str, flags: dict[str, Any]) -> dict[str, Any]:
    if flags.get("sum_stats"):
        raise OptionError(f"{program} does not support -sum_stats true; the column sum_evalue joins alignments")
    query_filter, lowercase = _query_filter(flags), flags["lcase_masking"]
    if flags["soft_masking"] != (program == "blastn") and (query_filter or lowercase):
        if program == "blastn":
            raise OptionError("blastn does not support -soft_masking false together with -dust or -lcase_masking")
        log.info("soft masks only steer BLAST's heuristic, so nothing is masked")
        query_filter, lowercase = None, False
    composition = flags.get("comp_based_stats", "0")
    takes_words = program == "blastn" and flags["seeded"]
    return {
        "program": program,
        "seeded": flags["seeded"],
        "word_size": (flags["word_size"] or _WORD_SIZES[flags["task"]]) if takes_words else None,
        "verbose": flags["verbose"],
        "evalue": flags["evalue"],
        "max_hsps": flags["max_hsps"] or 0,
        "composition": _COMPOSITION[composition],
        "mask_lowercase": lowercase,
        "dbsize": flags["dbsize"] or None,
        "min_identity": flags["perc_identity"],
        "min_query_coverage": flags["qcov_hsp_perc"],
        "blast": BlastRules(
            query_filter, always_adjust=composition == "3", spaced_words=flags["task"] == "dc-megablast"
        ),
        "threads": flags["num_threads"],
        **{name: flags[name] for name in ("strand", "query_gencode", "db_gencode") if name in flags},
    }


def _subject_limits(flags: dict[str, Any]) -> tuple[int, int]:
    """How many subjects to list, and for how many to show alignments."""
    targets, descriptions, alignments = flags["max_target_seqs"], flags["num_descriptions"], flags["num_alignments"]
    if targets is not None:
        if descriptions is not None or alignments is not None:
            raise OptionError("-max_target_seqs does not go with -num_descriptions or -num_alignments")
        return targets, targets
    if flags["outfmt"].strip() != "0":
        return alignments or 500, alignments or 500
    return 500 if descriptions is None else descriptions, 250 if alignments is None else alignments


def _databases(program: str, flags: dict[str, Any]) -> list[Path]:
    from searcher.database.blastdb import find_database

    if bool(flags["subject"]) == bool((flags["db"] or "").strip()):
        raise OptionError("give either -db or -subject")
    if flags["subject"]:
        return [Path(flags["subject"])]
    paths = []
    for name in [flags["db"]] if Path(flags["db"]).exists() else flags["db"].split():
        try:
            paths.append(find_database(name, nucleotide=program in ("blastn", "tblastn")))
        except InputError as error:
            # BLAST+ exits with 2 for a missing database.
            raise OptionError(str(error)) from error
        if paths[-1].name != Path(name).name:
            log.info("searching %s for the database %s", paths[-1], name)
    return paths


def _is_not_about_scale(record: logging.LogRecord) -> bool:
    """These commands print scores in the matrix's own units, so its scale is of no concern."""
    return not hasattr(record, "scale")


def _run(program: str, flags: dict[str, Any]) -> None:
    from searcher.cli.results import write_results
    from searcher.report.outfmt import writer_for

    unused = [*_HEURISTIC] if program == "blastn" and flags["seeded"] else ["word_size", *_HEURISTIC]
    if ignored := [f"-{name}" for name in unused if flags[name]]:
        why = (
            "these seeds have no such setting" if flags["seeded"] else "the search is exact, with no heuristic to steer"
        )
        log.info("ignoring %s: %s", ", ".join(ignored), why)
    writer = writer_for(flags["outfmt"], skip_unknown=True)
    n_descriptions, n_alignments = _subject_limits(flags)
    options = {**_settings(program, flags), "max_target_seqs": max(n_descriptions, n_alignments, 1)}
    log.addFilter(_is_not_about_scale)
    try:
        write_results(
            Path(flags["query"]),
            _databases(program, flags),
            _scoring(program, flags),
            options,
            writer,
            flags["out"],
            database=flags["db"] or f"User specified sequence set (Input: {flags['subject']})",
            numbered_subjects=bool(flags["db"]),
            n_descriptions=n_descriptions,
            n_alignments=n_alignments,
            line_length=flags["line_length"],
        )
    finally:
        log.removeFilter(_is_not_about_scale)


def _command(program: str, summary: str) -> click.Command:
    command = _BlastCommand(
        program,
        context_settings={"help_option_names": ["-h", "-help", "--help"]},
        callback=lambda **flags: _run(program, flags),
        params=list(_options(program)),
        help=f"{summary}, with BLAST+'s flags.",
        short_help=f"{summary}, as BLAST+.",
        epilog="Flags that only steer BLAST's heuristic, such as -threshold, are accepted and have no effect.",
    )
    return click.version_option(VERSION, "-version", message=f"{program}: searcher %(version)s")(command)


blastp = _command("blastp", "Search proteins with proteins")
blastn = _command("blastn", "Search nucleotides with nucleotides")
blastx = _command("blastx", "Search proteins with translated nucleotides")
tblastn = _command("tblastn", "Search translated nucleotides with proteins")
