"""Options that several commands share."""

import functools
from collections.abc import Callable
from typing import Any, get_args

import click

from searcher.settings import Composition, Settings, Statistics

Command = Callable[..., Any]

_SCORING = {
    "matrix": click.option("--matrix", metavar="NAME|FILE", help="Substitution matrix.  [default: BLOSUM62]"),
    "matrix_rows": click.option(
        "--matrix-rows",
        type=click.Choice(["query", "subject"]),
        help="Whose letters head the matrix's rows; in LAST's files, the subject's.  [default: query]",
    ),
    "reward": click.option("--reward", type=int, help="Score of a nucleotide match.  [default: 2]"),
    "penalty": click.option("--penalty", type=int, help="Score of a nucleotide mismatch.  [default: -3]"),
    "gap_open": click.option("--gap-open", type=float, metavar="N", help="A gap of k letters costs open + k * extend."),
    "gap_extend": click.option("--gap-extend", type=float, metavar="N", help="Both default to suit the matrix."),
    "ungapped": click.option("--ungapped", is_flag=True, help="Allow no gaps."),
    "frameshift": click.option(
        "--frameshift",
        type=float,
        metavar="COST",
        help="Let alignments of DNA with proteins skip a base or read one twice, at this cost; 15 is usual.",
    ),
    "background": click.option(
        "--background",
        metavar="robinson|uniform|FILE",
        help="Frequencies of random letters: a table of them, or sequences to count them from. "
        "In a search, `database` counts them from the database.",
    ),
}


def scoring_options(command: Command) -> Command:
    """Adds the options that name a scoring system. The command gets them as one `scoring` argument."""

    @functools.wraps(command)
    def gathered(**options: Any) -> Any:
        from searcher.systems.scoring import Scoring

        return command(scoring=Scoring(**{name: options.pop(name) for name in _SCORING}), **options)

    for option in reversed(_SCORING.values()):
        option(gathered)
    return gathered


def setting_option(flag: str, kind: Any, metavar: str | None, description: str) -> Any:
    """An option that is named after a field of Settings, and has its default."""
    default = getattr(Settings, flag.removeprefix("--").replace("-", "_"))
    return click.option(flag, type=kind, default=default, show_default=True, metavar=metavar, help=description)


def choice_option(flag: str, choices: Any, description: str) -> Any:
    return setting_option(flag, click.Choice(get_args(choices)), None, description)


def statistics_options(command: Command) -> Command:
    """Adds the options that decide how a score becomes an E-value."""
    options = (
        choice_option(
            "--composition", Composition, "Correction for biased sequences; off is the plain matrix, unmasked."
        ),
        click.option("--mask/--no-mask", default=Settings.mask, help="Mask low-complexity regions.  [default: mask]"),
        click.option("--mask-lowercase", is_flag=True, help="Mask letters in lower case."),
        choice_option(
            "--statistics", Statistics, "Simulated parameters, a fit for each query, measured tails, or none."
        ),
    )
    for option in reversed(options):
        option(command)
    return command


def iteration_options(command: Command) -> Command:
    setting_option("--inclusion-evalue", float, "E", "Subjects up to this E-value go into the profile.")(command)
    rounds = "Rounds, each after the first with a profile; 0 for until nothing new is included."
    return setting_option("--iterations", int, "N", rounds)(command)


context_option = click.option(
    "--context",
    is_flag=True,
    help="Score each residue of a protein by its neighbours too: finds more distant relatives.",
)
store_option = click.option(
    "--store", metavar="FILE", help="Parameter store.  [default: SEARCHER_STORE, or the user's data directory]"
)
threads_option = click.option("--threads", type=int, metavar="N", help="[default: every CPU that the process may use]")
seed_option = click.option("--seed", type=click.IntRange(0, 2**63 - 1), default=1, metavar="N", help="[default: 1]")
plot_option = click.option("--plot", metavar="FILE", help="Draw the evidence to a PNG, SVG or PDF file.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
