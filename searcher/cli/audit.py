"""`searcher audit`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from searcher.cli.options import (
    json_option,
    plot_option,
    scoring_options,
    seed_option,
    statistics_options,
    store_option,
    threads_option,
)
from searcher.cli.terminal import echo, progress_bar

if TYPE_CHECKING:
    from searcher.scoring import Scoring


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
@click.option("--queries", "n_queries", default=300, show_default=True, metavar="N", help="Decoys to search.")
@statistics_options
@seed_option
@plot_option
@json_option
@threads_option
@store_option
def audit(database: Path, scoring: "Scoring", plot: str | None, as_json: bool, **options: Any) -> None:
    """Count the hits of decoys against what their E-values promise."""
    from searcher import auditing
    from searcher.report.statistics.audit import describe, plot_audit, summary
    from searcher.report.statistics.plots import check_plot_path

    if plot:
        check_plot_path(plot, options["store"])
    with progress_bar() as progress:
        result = auditing.audit(database, scoring, progress=progress, **options)
    echo(json.dumps(summary(result), indent=2) if as_json else describe(result))
    if plot:
        plot_audit(result, plot)
