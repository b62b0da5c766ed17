"""`searcher phase`."""

import json
from typing import TYPE_CHECKING

import click

from searcher.cli.options import json_option, plot_option, scoring_options, seed_option, threads_option
from searcher.cli.terminal import echo, progress_bar

if TYPE_CHECKING:
    from searcher.systems.scoring import Scoring


@click.command()
@scoring_options
@seed_option
@threads_option
@plot_option
@json_option
def phase(scoring: "Scoring", seed: int, threads: int | None, plot: str | None, as_json: bool) -> None:
    """Show whether gap costs are dear enough for E-values to exist."""
    from calib.phase_survey import survey
    from searcher.report.statistics.phase_report import describe, plot_survey, summary
    from searcher.report.statistics.plots import check_plot_path
    from searcher.systems.scoring import resolve

    if plot is not None:
        check_plot_path(plot)
    if scoring.frameshift is not None:
        raise click.UsageError("phase surveys gap costs alone; `calibrate --frameshift` checks that cost")
    with progress_bar() as progress:
        found = survey(resolve(scoring), seed=seed, threads=threads, progress=progress)
    echo(json.dumps(summary(found), indent=2) if as_json else describe(found))
    if plot is not None:
        plot_survey(found, plot)
