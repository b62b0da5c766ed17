"""`searcher audit`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from searcher.cli.options import (
    context_option,
    iteration_options,
    json_option,
    plot_option,
    scoring_options,
    seed_option,
    setting_option,
    statistics_options,
    store_option,
    threads_option,
)
from searcher.cli.terminal import echo, progress_bar

if TYPE_CHECKING:
    from searcher.systems.scoring import Scoring


@click.command()
@click.argument("database", type=Path)
@scoring_options
@click.option(
    "--decoys",
    type=click.Choice(["shuffle", "reverse", "markov"]),
    default="shuffle",
    show_default=True,
    help="How decoys are made from the database's sequences; reverse is the hardest test.",
)
@click.option("--queries", "n_queries", type=int, metavar="N", help="Decoys or samples to search.  [default: 300]")
@click.option("--seeded", is_flag=True, help="Measure instead what seeds lose, on a sample searched both ways.")
@click.option(
    "--query", type=Path, metavar="FILE", help="With --seeded or --frameshift, sample these.  [default: the database]"
)
@setting_option("--word-size", int, "N", "With --seeded, as in search.")
@context_option
@iteration_options
@statistics_options
@seed_option
@plot_option
@json_option
@threads_option
@store_option
def audit(
    database: Path,
    scoring: "Scoring",
    seeded: bool,
    query: Path | None,
    plot: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Count the hits of decoys against what their E-values promise, or the hits that seeds lose."""
    options = {name: value for name, value in options.items() if value is not None}
    if seeded:
        if plot or options.pop("decoys") != "shuffle":
            raise click.UsageError("--seeded does not go with --plot or --decoys")
        if options["context"]:
            raise click.UsageError("--context searches exactly, and does not go with --seeded")
        _audit_seeds(database, query, scoring, as_json, options)
    elif "word_size" in options or (query and scoring.frameshift is None):
        raise click.UsageError("--word-size needs --seeded, and --query needs --seeded or --frameshift")
    else:
        _audit_evalues(database, scoring, plot, as_json, options | {"query": query})


def _audit_evalues(
    database: Path, scoring: "Scoring", plot: str | None, as_json: bool, options: dict[str, Any]
) -> None:
    from searcher.audit import false_hits
    from searcher.report.statistics.audit import describe, plot_audit, summary
    from searcher.report.statistics.plots import check_plot_path

    if plot:
        check_plot_path(plot, options.get("store"))
    with progress_bar() as progress:
        result = false_hits.audit(database, scoring, progress=progress, **options)
    echo(json.dumps(summary(result), indent=2) if as_json else describe(result))
    if plot:
        plot_audit(result, plot)


def _audit_seeds(
    database: Path, query: Path | None, scoring: "Scoring", as_json: bool, options: dict[str, Any]
) -> None:
    from searcher.audit.seed_loss import measure_loss
    from searcher.report.statistics.seed_loss import describe, summary

    with progress_bar() as progress:
        result = measure_loss(database, query, scoring, progress=progress, **options)
    echo(json.dumps(summary(result), indent=2) if as_json else describe(result))
